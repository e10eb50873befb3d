"""How δ and the variants' shares move with θ, while the models' shares stay as observed.

When the utility of each model moves by dU,

    ds_ij = s_ij · (dU_ij / μ − (1/μ − 1) Σ_{l in h} s_il|h dU_il − Σ_l s_il dU_il).

A coefficient moves it by dU_ij = x̄_ijk · db_ki, with x̄ the feature's mean over the variants that i would
choose. λ moves it by the entropy of that choice, and μ acts like dU_ij = −log s_ij|h. The implicit
function theorem then gives dδ/dθ. Derivatives have K + 2 columns: the features' coefficients, λ and μ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from demand.core.block import Array
from demand.core.choice import Choice, Valuation, group_variant_shares
from demand.core.jacobian import ShareJacobian


@dataclass(frozen=True)
class Derivatives:
    share_jacobian: ShareJacobian
    mean_utility: Array  # (T, J, K + 2) dδ/dθ
    variant_shares: Array  # (N, 1 + K + 2) the shares and then their derivatives; empty unless asked for


def differentiate(valuation: Valuation, choice: Choice, shares: Array, variants: bool = False) -> Derivatives:
    """The derivatives at a solved δ. `shares` (T, J) holds 1 in empty slots."""
    block, slopes, within = valuation.block, valuation.taste_slopes, _within_shifts(valuation)
    ones = np.ones_like(block.consumers.weights[:, :, None])  # the slope of a term that is its own dU
    between = _respond(choice, block.model_features[:, None], slopes, by_group=variants)
    direct = np.zeros((*between.shape[:2], between.shape[2] + 2, between.shape[3]))
    direct[:, :, :-2] = between
    if block.counts.max() > 1:
        within_slopes = np.concatenate([slopes[:, :, block.varying], ones], axis=2)
        direct[:, :, [*block.varying, -2]] += _respond(choice, within, within_slopes, by_group=variants)
    if len(block.nests) > 1 or choice.nest_lambda != 1:
        of_nests = _respond_to_nest_lambda(choice)
        direct[:, :, -1] = of_nests if variants else of_nests.sum(axis=1, keepdims=True)

    jacobian = ShareJacobian(choice, shares)
    mean_utility = -jacobian.solve(direct.sum(axis=1).transpose(0, 2, 1) / shares[..., None])
    if not variants:
        return Derivatives(jacobian, mean_utility, np.empty(0))
    total = direct + _respond(choice, mean_utility.transpose(0, 2, 1)[:, None], ones, by_group=True)
    return Derivatives(jacobian, mean_utility, _variant_response(valuation, choice, within[:, :, :-1], total))


def _within_shifts(valuation: Valuation) -> Array:
    """(T, G, varying + 1, J): the chosen variants' mean deviations, then the entropy of that choice."""
    block = valuation.block
    markets, groups, slots = valuation.variety.shape
    width = block.varying.size
    sums = (block.deviation_summing @ valuation.odds).reshape(markets, slots, width, groups)
    sums /= valuation.odds_sums.reshape(markets, slots, 1, groups)
    shifts = np.empty((markets, groups, width + 1, slots))
    shifts[:, :, :width] = sums.transpose(0, 3, 2, 1)
    expected = (valuation.tastes[:, :, None, block.varying, 0] @ shifts[:, :, :width])[:, :, 0]
    shifts[:, :, width] = (valuation.variety - expected) / valuation.theta.variant_lambda
    return shifts


def _respond(choice: Choice, features: Array, slopes: Array, by_group: bool) -> Array:
    """The change in shares (T, G or 1, K, J) for dU = features (T, G or 1, K, J) × slopes (T, G, K, R)."""
    mu, probability = choice.nest_lambda, choice.probability
    weighted = slopes * choice.block.consumers.weights[:, :, None]

    def add_up(by_consumer: Array, models: slice = slice(None)) -> Array:
        """Σ_i by_consumer_ik s_ij, within each group or over all of them."""
        if by_group:
            return by_consumer @ probability[..., models]
        markets, groups, width, replicas = by_consumer.shape
        flat = by_consumer.transpose(0, 2, 1, 3).reshape(markets, width, groups * replicas)
        return (flat @ probability.reshape(markets, groups * replicas, -1)[..., models])[:, None]

    if by_group or features.shape[1] == 1:
        response = features * add_up(weighted / mu)
    else:  # Features that differ between groups have the same slope throughout a group.
        pull = slopes[..., 0] / mu
        response = np.einsum("tgkj,tgj,tgk->tkj", features, choice.group_shares, pull)[:, None]
    response -= add_up(weighted * (features @ probability.swapaxes(2, 3)))
    if mu != 1:
        for nest in choice.block.nests:
            nest_mean = features[..., nest] @ choice.conditional[..., nest].swapaxes(2, 3)
            response[..., nest] -= (1 / mu - 1) * add_up(weighted * nest_mean, nest)
    return response


def _respond_to_nest_lambda(choice: Choice) -> Array:
    """(T, G, J) the change in each group's shares with μ."""
    block, mu = choice.block, choice.nest_lambda
    information = special.entr(choice.conditional)
    entropy = block.sum_nests(information)
    overall = (choice.nest_probability * entropy).sum(axis=-1, keepdims=True)
    change = information * block.by_slot(choice.nest_probability) / mu
    change -= choice.probability * block.by_slot((1 / mu - 1) * entropy + overall)
    return (block.consumers.weights[:, :, None] @ change)[:, :, 0]


def _variant_response(valuation: Valuation, choice: Choice, means: Array, model_response: Array) -> Array:
    """ds_n = Σ_g w_ng dS_gj + Σ_g S_gj w_ng (x_n − x̄_gj) · d(b_g / λ), with w the choice within a model."""
    block, lam = valuation.block, valuation.theta.variant_lambda
    slopes = valuation.taste_slopes[:, :, block.varying, 0] / lam  # (T, G, varying) d(b / λ) / dθ
    in_lambda = -valuation.tastes[:, :, block.varying, 0] / lam**2  # d(b / λ) / dλ
    bought_means = means * choice.group_shares[:, :, None]
    model_response[:, :, block.varying] -= bought_means * slopes[..., None]
    model_response[:, :, -2] -= (in_lambda[:, :, None] @ bought_means)[:, :, 0]

    variants, groups = valuation.odds.shape
    splitting = sparse.bsr_array(
        (valuation.within[:, None], block.variant_slots, np.arange(variants + 1)),
        shape=(variants, block.counts.size * groups),
    )
    response = splitting @ model_response.transpose(0, 3, 1, 2).reshape(splitting.shape[1], -1)
    bought = group_variant_shares(valuation, choice)
    for market, rows in enumerate(block.markets):
        response[rows, block.varying] += block.deviations[rows] * (bought[rows] @ slopes[market])
        response[rows, -2] += (block.deviations[rows] * (bought[rows] @ in_lambda[market])).sum(axis=1)
    return np.column_stack([bought.sum(axis=1), response])
