"""The δ at which the model's shares are the observed ones.

Newton's method on the gap, log S − log s(δ). The first Jacobian is that of a plain logit, which needs no
matrix. Broyden's update keeps a Jacobian in use for as long as the gap shrinks quickly, and an exact one
is factorised when it does not. A market whose gap would grow takes the contraction of Berry, Levinsohn and
Pakes (1995) instead, δ += μ · gap, which always converges.

A step only rescales the odds, so it costs two matrix-vector products and no exponential of their size.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demand.core.block import Array, Block
from demand.core.choice import Choice, Valuation, choose_nest, model_odds
from demand.core.jacobian import ShareJacobian

TOLERANCE = 1e-12
_MAX_STEPS = {"newton": 300, "contraction": 100_000}
_GAIN = 6.0  # if two steps shrink the gap less than this, squared, it is time for an exact Jacobian
_MAX_SHIFT = 40.0  # how far the log odds may be rescaled before they are worked out afresh


@dataclass(frozen=True)
class Inversion:
    mean_utility: Array  # (T, J) δ
    choice: Choice
    converged: Array  # (T,)
    used_jacobian: bool


class _Trial(NamedTuple):
    """The shares at the odds' δ plus a shift."""

    shift: Array  # (T, J)
    odds_sums: Array  # (T, I, H)
    nest_probability: Array  # (T, I, H)
    surplus: Array  # (T, I)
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
    weights = block.consumers.weights.reshape(len(shares), 1, -1)
    mass = weights.sum(axis=2)
    target = _logit_utility(block, shares, mass - (shares * block.present).sum(axis=1, keepdims=True), mu)
    if start is None:
        start = target - (weights @ valuation.inclusive_value.reshape(*weights.shape[::2], -1))[:, 0] / mass

    def newton_step(at: _Trial) -> Array:
        if jacobian:
            return jacobian.solve(at.gap[..., None])[..., 0]
        return target - _logit_utility(block, at.shares, (weights @ np.exp(-at.surplus)[..., None])[:, 0], mu)

    odds = _Odds(valuation, start, shares)
    now = odds.shares_at(np.zeros_like(start))
    earlier: Array | float = np.inf
    reach, stale, steps = np.full(len(shares), _MAX_SHIFT * mu / 4), False, list[Array]()
    for _ in range(_MAX_STEPS[method]):
        unsolved = now.error > TOLERANCE
        if not unsolved.any():
            break
        if stale:
            jacobian, steps, earlier = ShareJacobian(odds.choice(now), now.shares), [], np.inf
        trial, failed = now, unsolved
        if method == "newton":
            step = _broyden(newton_step(now), steps) * unsolved[:, None]
            length = np.abs(step).max(axis=1)
            steps = [*steps, step] if (length <= reach).all() else []
            trial = odds.shares_at(now.shift + step * (reach / np.maximum(length, reach))[:, None])
            failed = ~(trial.error < np.where(unsolved, now.error, np.inf))
            if stale:
                reach = np.where(failed, np.fmin(length, reach) / 4, 4 * reach).clip(
                    mu / 1000, _MAX_SHIFT * mu
                )
            slow = (trial.error > TOLERANCE) & (trial.error * _GAIN**2 > earlier)
            stale, earlier = bool((failed | slow).any() or not steps), now.error
        if failed.any():
            contraction = now.shift + mu * now.gap.clip(-_MAX_SHIFT, _MAX_SHIFT) * unsolved[:, None]
            trial = odds.shares_at(np.where(failed[:, None], contraction, trial.shift))
        now = trial
        if np.abs(now.shift).max() > _MAX_SHIFT * mu:
            odds = _Odds(valuation, odds.centre + now.shift, shares)
            now = odds.shares_at(np.zeros_like(start))
    return Inversion(odds.centre + now.shift, odds.choice(now), now.error <= TOLERANCE, bool(jacobian))


class _Odds:
    """The odds at one δ, from which the shares at any δ near it follow."""

    def __init__(self, valuation: Valuation, centre: Array, observed: Array) -> None:
        self.centre, self._observed = centre, observed
        self._block, self._mu = valuation.block, valuation.theta.nest_lambda
        self._odds, peak = model_odds(valuation, centre)
        self._peak = peak.reshape(len(centre), -1, peak.shape[-1])
        self._weights = self._block.consumers.weights.reshape(len(centre), -1, 1)
        flat = self._odds.reshape(len(centre), -1, centre.shape[1])
        self._nests = [(h, nest, flat[..., nest]) for h, nest in enumerate(self._block.nests)]

    def shares_at(self, shift: Array) -> _Trial:
        scale, sums, shares = np.exp(shift / self._mu), np.empty_like(self._peak), np.empty_like(shift)
        for h, nest, odds in self._nests:
            np.matmul(odds, scale[:, nest, None], out=sums[..., h, None])
        nest_probability, surplus = choose_nest(self._peak + self._mu * np.log(sums))
        pull = self._weights * nest_probability / sums
        for h, nest, odds in self._nests:
            np.matmul(pull[:, None, :, h], odds, out=shares[:, None, nest])
        shares = np.where(self._block.present, np.maximum(shares * scale, 1e-300), 1)
        gap = np.log(self._observed / shares)
        return _Trial(shift, sums, nest_probability, surplus, shares, gap, np.abs(gap).max(axis=1))

    def choice(self, at: _Trial) -> Choice:
        grid = self._odds.shape[:3]
        odds = self._odds * np.exp(at.shift / self._mu)[:, None, None]
        by_nest = (each.reshape(*grid, -1) for each in (at.odds_sums, at.nest_probability))
        return Choice(self._block, self._mu, odds, next(by_nest), next(by_nest), at.surplus.reshape(grid))


def _logit_utility(block: Block, shares: Array, outside: Array, mu: float) -> Array:
    """The inversion in closed form where all consumers are alike (Berry, 1994). `outside` is (T, 1)."""
    utility = mu * np.log(shares) - np.log(outside)
    if mu != 1:
        of_nest = block.by_slot(block.sum_nests(shares * block.present))
        utility += (1 - mu) * np.log(np.where(block.present, of_nest, 1))
    return utility * block.present


def _broyden(step: Array, steps: list[Array]) -> Array:
    """The step (T, J) of a fixed Jacobian, corrected by the full steps taken with it (Kelley, 1995)."""
    for taken, following in zip(steps, [*steps[1:], None], strict=False):
        overlap = (np.vecdot(taken, step) / (np.vecdot(taken, taken) + 1e-300))[:, None]
        step = step / (1 - overlap) if following is None else step + overlap * following
    return step
