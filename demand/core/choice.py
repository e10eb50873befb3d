"""Choice probabilities.

    V_ij = λ · logsumexp over n in j of (u_in / λ)              a model's inclusive value
    I_ih = μ · logsumexp over j in h of ((δ_j + V_ij) / μ)      a nest's
    s_ij = softmax(0, I_i·)_h · softmax within h of ((δ_j + V_ij) / μ)
    s_in = s_ij · softmax within j of (u_in / λ)

Without an upper nest all models share one, and μ = 1. V does not depend on δ, so it is worked out once
for each θ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demand.core.block import Array, Block

_SAFE_EXPONENT = 500.0
_NEVER = -1e30  # the utility of an empty slot: finite, so that differences stay numbers


@dataclass(frozen=True)
class Theta:
    """The parameters as the core sees them."""

    coefficients: Array  # (K,)
    variant_lambda: float = 1.0  # λ
    nest_lambda: float = 1.0  # μ
    lognormal: tuple[Array, Array] | None = None  # the features of a lognormal taste's mean, and of its σ


@dataclass(frozen=True)
class Valuation:
    """All that θ decides before δ is known."""

    block: Block
    theta: Theta
    tastes: Array  # (T, G, K, R) b
    taste_slopes: Array  # (T, G, K, R) db/dθ, each feature by its own coefficient
    odds: Array  # (N, G) exp(u / λ), up to a factor for each model and group
    odds_sums: Array  # (T·J, G)
    variety: Array  # (T, G, J) V, less the utility of the model's mean features
    inclusive_value: Array  # (T, G, R, J) V

    @cached_property
    def within(self) -> Array:
        """(N, G) the chance of each variant, given its model."""
        return self.odds / self.odds_sums[self.block.variant_slots]


@dataclass(frozen=True)
class Choice:
    """Who buys which model."""

    block: Block
    nest_lambda: float
    odds: Array  # (T, G, R, J) proportional, within a nest, to the chance of each model
    odds_sums: Array  # (T, G, R, H)
    nest_probability: Array  # (T, G, R, H)
    surplus: Array  # (T, G, R) log(1 + Σ exp I): expected utility; −log(chance of not buying)

    @cached_property
    def conditional(self) -> Array:
        """(T, G, R, J) the chance of each model, given its nest."""
        return self.odds / self.block.by_slot(self.odds_sums)

    @cached_property
    def probability(self) -> Array:
        """(T, G, R, J) s_ij."""
        return self.odds * self.block.by_slot(self.nest_probability / self.odds_sums)

    @cached_property
    def group_shares(self) -> Array:
        """(T, G, J) the part of each model's market share that each group buys."""
        return (self.block.consumers.weights[:, :, None] @ self.probability)[:, :, 0]


def value(block: Block, theta: Theta) -> Valuation:
    """Each consumer's inclusive value of each model."""
    tastes, slopes = _tastes(block, theta)
    markets, groups, features, replicas = tastes.shape
    odds, odds_sums, log_sums = _within_models(block, tastes[:, :, block.varying, 0] / theta.variant_lambda)
    variety = theta.variant_lambda * log_sums.reshape(markets, -1, groups).transpose(0, 2, 1).copy()
    by_consumer = tastes.transpose(0, 1, 3, 2).reshape(markets, groups * replicas, features)
    inclusive = (by_consumer @ block.model_features).reshape(markets, groups, replicas, -1)
    inclusive += variety[:, :, None]
    return Valuation(block, theta, tastes, slopes, odds, odds_sums, variety, inclusive)


def choose(valuation: Valuation, mean_utility: Array) -> Choice:
    """The choice of model at δ (T, J)."""
    block, mu = valuation.block, valuation.theta.nest_lambda
    odds, peak = model_odds(valuation, mean_utility)
    sums = block.sum_nests(odds)
    return Choice(block, mu, odds, sums, *choose_nest(peak + mu * np.log(sums)))


def model_odds(valuation: Valuation, mean_utility: Array) -> tuple[Array, Array]:
    """exp((δ + V − peak) / μ), and the peak (T, G, R, H) of each nest that keeps it in range."""
    block, mu = valuation.block, valuation.theta.nest_lambda
    utility = valuation.inclusive_value + np.where(block.present, mean_utility, _NEVER)[:, None, None]
    peak = np.maximum.reduceat(utility, block.nest_bounds[:-1], axis=-1)
    utility -= block.by_slot(peak)
    if mu != 1:
        utility /= mu
    return np.exp(utility, out=utility), peak


def choose_nest(nest_value: Array) -> tuple[Array, Array]:
    """The chance of each nest (..., H) beside not buying, and the log of the denominator."""
    peak = np.maximum(nest_value.max(axis=-1), 0)
    odds = np.exp(nest_value - peak[..., None])
    # log1p keeps the surplus exact where almost nobody buys.
    rest = np.expm1(-peak) + odds.sum(axis=-1)
    return odds / (1 + rest)[..., None], peak + np.log1p(rest)


def group_variant_shares(valuation: Valuation, choice: Choice) -> Array:
    """(N, G) the part of each variant's market share that each group buys."""
    by_slot = choice.group_shares.transpose(0, 2, 1).reshape(valuation.odds_sums.shape)
    return valuation.odds * (by_slot / valuation.odds_sums)[valuation.block.variant_slots]


def _tastes(block: Block, theta: Theta) -> tuple[Array, Array]:
    loadings = block.consumers.loadings
    tastes = loadings * theta.coefficients[:, None]
    if theta.lognormal is None:
        return tastes, loadings
    # b = β · exp(σν − σ²/2), whose mean is β.
    mean, spread = theta.lognormal
    sigma, nodes = theta.coefficients[spread[0]], block.consumers.log_nodes[:, :, None]
    slopes = loadings.copy()
    slopes[:, :, mean] *= np.exp(sigma * nodes - sigma**2 / 2)
    tastes[:, :, mean] = slopes[:, :, mean] * theta.coefficients[mean, None]
    slopes[:, :, spread] = tastes[:, :, mean] * (nodes - sigma)
    tastes[:, :, spread] = 0
    return tastes, slopes


def _within_models(block: Block, tastes: Array) -> tuple[Array, Array, Array]:
    """exp(u / λ) (N, G), and its sum and log-sum by slot (T·J, G), for tastes (T, G, varying) over λ."""
    utility = np.zeros((len(block.deviations), tastes.shape[1]))
    if block.varying.size:
        for market, variants in enumerate(block.markets):
            np.matmul(block.deviations[variants], tastes[market].T, out=utility[variants])
    # Deviations average to zero in each model, so every sum is at least one and only overflow can harm.
    peak: Array | float = 0.0
    if utility.max() > _SAFE_EXPONENT:
        starts = np.flatnonzero(np.diff(block.variant_slots, prepend=-1))
        peak = np.zeros((block.counts.size, tastes.shape[1]))
        peak[block.slots] = np.maximum.reduceat(utility, starts)
        utility -= peak[block.variant_slots]
    odds = np.exp(utility, out=utility)
    sums = block.summing @ odds
    sums[~block.present.ravel()] = 1
    return odds, sums, np.log(sums) + peak
