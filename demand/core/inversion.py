"""The δ at which the model's shares are the observed ones.

Newton's method on the gap, log S − log s(δ). A Jacobian is kept for as long as its steps shrink the gap
quickly, and the first is that of a plain logit, which needs no matrix. A market whose gap would grow
takes the contraction of Berry, Levinsohn and Pakes (1995) instead, δ += μ · gap, which always converges.
A step only rescales the odds, so it costs two matrix-vector products and no exponential.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demand.core.block import Array, Block
from demand.core.choice import Choice, Valuation, choose_nest, model_odds
from demand.core.jacobian import ShareJacobian

TOLERANCE = 1e-12
_MAX_STEPS = {"newton": 300, "contraction": 100_000}
_GAIN = 5.0  # a step that shrinks the gap less than this calls for a fresh Jacobian
_MAX_SHIFT = 40.0  # how far the log odds may be rescaled before they are worked out afresh


@dataclass(frozen=True)
class Inversion:
    mean_utility: Array  # (T, J) δ
    choice: Choice
    converged: Array  # (T,)
    used_newton: bool


@dataclass(frozen=True)
class _Trial:
    """The shares at δ + shift, from the odds at δ."""

    shift: Array  # (T, J)
    odds_sums: Array  # (T, G, R, H)
    nest_probability: Array  # (T, G, R, H)
    surplus: Array  # (T, G, R)
    shares: Array  # (T, J), 1 in empty slots
    gap: Array  # (T, J)
    error: Array  # (T,)


def invert(
    valuation: Valuation,
    shares: Array,
    start: Array | None = None,
    method: str = "newton",
    jacobian: ShareJacobian | None = None,
) -> Inversion:
    """Solve for δ given `shares` (T, J), which hold 1 in empty slots. `jacobian` is one from nearby."""
    block, mu = valuation.block, valuation.theta.nest_lambda
    weights, limit = block.consumers.weights, _MAX_SHIFT * mu
    mass = weights.sum(axis=(1, 2))
    target = logit_utility(block, shares, mass - (shares * (block.counts > 0)).sum(axis=1), mu)
    if start is None:
        start = target - np.einsum("tgr,tgrj->tj", weights, valuation.inclusive_value) / mass[:, None]

    centre = start
    odds, peak = model_odds(valuation, centre)
    now = _try(block, mu, odds, peak, np.zeros_like(centre), shares)
    reach, stale = np.full(len(shares), limit / 4), False
    for _ in range(_MAX_STEPS[method]):
        unsolved = now.error > TOLERANCE
        if not unsolved.any():
            break
        step = contraction = mu * np.clip(now.gap, -_MAX_SHIFT, _MAX_SHIFT) * unsolved[:, None]
        if method == "newton":
            if stale:
                jacobian = ShareJacobian(_choice(block, mu, odds, now), now.shares)
            if jacobian:
                step = jacobian.solve(now.gap[..., None])[..., 0]
            else:
                outside = (weights * np.exp(-now.surplus)).sum(axis=(1, 2))
                step = target - logit_utility(block, now.shares, outside, mu)
            length = np.abs(step).max(axis=1)
            step = step * (unsolved * reach / np.maximum(length, reach))[:, None]
        trial = _try(block, mu, odds, peak, now.shift + step, shares)
        if method == "newton":
            failed = ~(trial.error < now.error) & (unsolved | np.isnan(trial.error))
            if stale:
                reach = np.clip(np.where(failed, np.fmin(length, reach) / 4, 4 * reach), mu / 1000, limit)
            stale = bool((unsolved & ~(trial.error < np.maximum(now.error / _GAIN, TOLERANCE))).any())
            if failed.any():
                step = np.where(failed[:, None], contraction, step)
                trial = _try(block, mu, odds, peak, now.shift + step, shares)
        now = trial
        if np.abs(now.shift).max() > limit:
            centre = centre + now.shift
            odds, peak = model_odds(valuation, centre)
            now = _try(block, mu, odds, peak, np.zeros_like(centre), shares)
    return Inversion(
        centre + now.shift, _choice(block, mu, odds, now), now.error <= TOLERANCE, bool(jacobian)
    )


def logit_utility(block: Block, shares: Array, outside: Array, mu: float) -> Array:
    """The inversion in closed form where all consumers are alike (Berry, 1994)."""
    present = block.counts > 0
    utility = mu * np.log(shares) - np.log(outside)[:, None]
    if mu != 1:
        utility += (1 - mu) * np.log(np.where(present, block.by_slot(block.sum_nests(shares * present)), 1))
    return utility * present


def _try(block: Block, mu: float, odds: Array, peak: Array, shift: Array, observed: Array) -> _Trial:
    markets, slots = shift.shape
    flat, scale = odds.reshape(markets, -1, slots), np.exp(shift / mu)
    sums = np.concatenate([flat[..., nest] @ scale[:, nest, None] for nest in block.nests], axis=-1)
    sums = sums.reshape(peak.shape)
    nest_probability, surplus = choose_nest(peak + mu * np.log(sums))
    pull = (block.consumers.weights[..., None] * nest_probability / sums).reshape(
        markets, 1, -1, len(block.nests)
    )
    shares = np.concatenate([pull[..., h] @ flat[..., nest] for h, nest in enumerate(block.nests)], axis=-1)
    shares = np.where(block.counts, np.maximum(shares[:, 0] * scale, 1e-300), 1)
    gap = np.log(observed / shares)
    return _Trial(shift, sums, nest_probability, surplus, shares, gap, np.abs(gap).max(axis=1))


def _choice(block: Block, mu: float, odds: Array, trial: _Trial) -> Choice:
    rescaled = odds * np.exp(trial.shift / mu)[:, None, None]
    return Choice(block, mu, rescaled, trial.odds_sums, trial.nest_probability, trial.surplus)
