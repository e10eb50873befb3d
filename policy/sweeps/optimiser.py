"""Maximise an objective on the unit cube, with its cost at most a budget.

A threshold makes the objective and the cost step functions, so the search uses no derivatives. It scans
the ranges evenly, then for each budget runs differential evolution (Storn and Price, 1997) from the best
points so far. An optimum usually spends the whole budget, so it ends by moving each parameter of the best
points to where the money runs out. Every budget chooses among all the points that any has tried.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from demand.core.block import Array

_LINE_STEPS = 12


class Archive:
    """Every position tried, with its objective and cost. `score` maps (points, D) to (points, 2)."""

    def __init__(self, score: Callable[[Array], Array], dimensions: int) -> None:
        self._score, self.positions, self.scores = score, np.empty((0, dimensions)), np.empty((0, 2))

    def add(self, positions: Array) -> Array:
        scores = self._score(positions)
        self.positions, self.scores = np.vstack([self.positions, positions]), np.vstack([self.scores, scores])
        return scores

    def ranked(self, budget: float) -> Array:
        """Rows from best to worst: by the excess over the budget, then the objective, then the cost."""
        objective, cost = np.where(np.isnan(self.scores).any(axis=1), [[-np.inf], [np.inf]], self.scores.T)
        excess = np.where(np.isinf(cost), np.inf, np.maximum(np.nan_to_num(cost) - budget, 0))
        order = np.lexsort((cost, -objective, excess))
        return order[np.sort(np.unique(self.scores[order], axis=0, return_index=True)[1])]

    def best(self, budget: float) -> Array | None:
        row = self.ranked(budget)[0]
        return self.positions[row] if self.scores[row, 1] <= budget else None


def optimise(
    archive: Archive, counts: Sequence[int], budgets: Sequence[float], evaluations: int, seed: int
) -> None:
    """Fill the `archive`. `counts` is each parameter's number of values, or 0 for an interval."""
    dimensions, random = len(counts), np.random.default_rng(seed)
    if 0 < math.prod(counts) <= evaluations * len(budgets):
        archive.add(np.array(list(product(*((np.arange(count) + 0.5) / count for count in counts)))))
        return
    if (side := int((evaluations / 3) ** (1 / dimensions))) >= 3:
        archive.add(np.array(list(product(np.linspace(0, 1, side), repeat=dimensions))))
    else:
        archive.add(
            np.vstack([random.random((evaluations // 3, dimensions)), np.outer([0, 1], np.ones(dimensions))])
        )
    if np.isnan(archive.scores).any(axis=1).all():
        return
    for budget in budgets:
        _evolve(archive, budget, evaluations // 2, random)
        for axis in np.flatnonzero(np.equal(counts, 0)):
            for row in archive.ranked(budget)[:dimensions]:
                _spend_all(archive, budget, row, int(axis))


def _evolve(archive: Archive, budget: float, evaluations: int, random: np.random.Generator) -> None:
    from scipy.optimize import differential_evolution

    dimensions = archive.positions.shape[1]
    size = max(6, 5 * dimensions)
    start = np.vstack([archive.positions[archive.ranked(budget)[:size]], random.random((size, dimensions))])[
        :size
    ]
    centre, spread = np.nanmean(archive.scores, axis=0), np.nanstd(archive.scores, axis=0) + 1e-300

    def loss(positions: Array) -> Array:
        """Below 2 within the budget, and above it beyond, so that any affordable point wins."""
        objective, cost = archive.add(np.clip(positions.T, 0, 1)).T
        losses = np.where(
            cost <= budget,
            -np.arctan2(objective - centre[0], spread[0]),
            2 + np.arctan2(cost - budget, spread[1]),
        )
        return np.nan_to_num(losses, nan=4)

    # The box is a little wider than the cube, so that the search can land exactly on a bound.
    differential_evolution(
        loss, [(-0.05, 1.05)] * dimensions, init=start, maxiter=max(1, evaluations // size), tol=0, rng=random,
        polish=False, updating="deferred", vectorized=True,
    )  # fmt: skip


def _spend_all(archive: Archive, budget: float, row: int, axis: int) -> None:
    """From an affordable point, move one parameter toward each costlier end until the budget binds."""
    position, slack = archive.positions[row], archive.scores[row, 1] - budget
    if not -np.inf < slack < 0:
        return

    def excess(x: float) -> float:
        return float(
            archive.add(np.where(np.arange(len(position)) == axis, x, position)[None])[0, 1] - budget
        )

    for end in (0.0, 1.0):
        (inside, below), (outside, above), last = (position[axis], slack), (end, excess(end)), 0
        for _ in range(_LINE_STEPS):
            if not above > 0 or below == 0 or abs(outside - inside) < 1e-10:
                break
            # False position, with the Illinois rule against an end that never moves.
            middle = inside + (outside - inside) * below / (below - above)
            if (found := excess(middle)) <= 0:
                inside, below, above, last = middle, found, above / (2 if last < 0 else 1), -1
            else:
                outside, above, below, last = middle, found, below / (2 if last > 0 else 1), 1
