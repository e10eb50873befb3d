"""Starting values, from the model made linear.

With alike consumers and alike variants, log S_j − log S_0 = x̄_j β + λ log n_j + (1 − μ) log S_j|h + ξ_j.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from demand.core.block import Array
from demand.estimation.objective import Coordinates
from demand.estimation.problem import Problem

_SPREAD = 0.5  # of each random taste, in units of utility


def starting_values(problem: Problem, given: Mapping[int, float], instrumented: bool) -> Array:
    """(P,) the `given` values, and a guess for the others."""
    utility, layout, shares = problem.utility, problem.layout, problem.shares
    values = np.zeros(len(utility.names))
    for p, each in enumerate(utility.parameters):
        diagonal = p + 1 == len(utility.parameters) or utility.parameters[p + 1].term != each.term
        if each.kind in ("sd", "log_sd") or (each.kind == "chol" and diagonal):
            values[p] = _SPREAD / problem.scale[p]
    values[list(given)] = list(given.values())
    nesting = list(range(len(utility.parameters), len(values)))
    unknown = [p for p in _leading_terms(problem) + nesting if p not in given]
    if problem.linear[unknown].all():
        return values

    outside = layout.population.mass - np.bincount(layout.market_index, shares)
    outcome, regressors = np.log(shares / outside[layout.market_index]), problem.term_means.copy()
    if utility.has_lambda:
        regressors[:, nesting[0]] = np.log(np.bincount(layout.model_index))
    if utility.nest:
        nest = layout.market_index * (layout.nest.max() + 1) + layout.nest
        regressors[:, -1] = -np.log(shares / np.bincount(nest, shares)[nest])
        outcome += regressors[:, -1]
    outcome, regressors = problem.effects(outcome), problem.effects(regressors) / problem.scale

    def regress(columns: list[int]) -> None:
        values[columns] = 0
        x, y = regressors[:, columns], outcome - regressors @ (values * problem.scale)
        if instrumented:  # A trace of least squares keeps weak or too few instruments from a wild guess.
            basis, trace = problem.instruments.basis, np.sqrt(1 / len(y))
            x, y = np.vstack([basis.T @ x, trace * x]), np.r_[basis.T @ y, trace * y]
        values[columns] = np.linalg.lstsq(x, y, rcond=1e-8)[0] / problem.scale[columns]

    regress(unknown)
    if guessed := [p for p in nesting if p in unknown]:
        values[guessed] = np.clip(values[guessed], 0.2, 0.9)
        regress([p for p in unknown if p not in guessed])
    return values


def scatter(start: Array, coordinates: Coordinates, count: int, seed: int) -> list[Array]:
    """The start in the search's coordinates, and `count` − 1 random others around it."""
    random, starts = np.random.default_rng(seed), [start]
    for _ in range(count - 1):
        noise = random.normal(size=start.size)
        x = np.where(coordinates.squared, noise**2, start + noise * (1 + np.abs(start) / 2))
        starts.append(np.where(coordinates.upper == 1, random.uniform(0.1, 1, start.size), x))
    return starts


def _leading_terms(problem: Problem) -> list[int]:
    """One mean coefficient for each feature. Market averages say little of how it varies with consumers."""
    layout, parameters = problem.layout, problem.utility.parameters
    leading: dict[object, int] = {}
    for p in sorted(range(len(parameters)), key=lambda p: bool(parameters[p].loading.names)):
        each, loadings = parameters[p], layout.loadings[:, layout.owner == p].sum(axis=1)
        if each.kind != "mean":
            continue
        if not each.loading.names or (each.feature.names and abs(loadings.mean()) > loadings.std() / 4):
            leading.setdefault(each.feature, p)
    return sorted(leading.values())
