"""How much the instruments say, judged on the model linearised at the estimates.

There ξ(θ) ≈ ξ + J (θ − θ̂), so the columns of −J are the regressors of a linear IV model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from demand.core.block import Array
from demand.errors import DataError
from demand.estimation.covariance import Linearised, efficient_basis, least_residual, sum_clusters
from demand.estimation.estimator import cluster_labels
from demand.estimation.instruments import independent_columns
from demand.inference import critical_value

if TYPE_CHECKING:
    from demand.fit import Fit

WEAK_F = 10.0


@dataclass(frozen=True)
class ConfidenceSet:
    """Intervals, which may be several, unbounded or none."""

    term: str
    level: float
    intervals: tuple[tuple[float, float], ...]

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.intervals).all())

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __str__(self) -> str:
        parts = [f"[{low:.4g}, {high:.4g}]" for low, high in self.intervals]
        return " and ".join(parts) or "empty: the moments are rejected at every value"


def conditional_f(fit: Fit) -> pd.Series:
    """For each price term and λ, the strength that is left once the other parameters have had their share.

    It is the robust F of Sanderson and Windmeijer (2016), with what the totals say added to its numerator.
    The spreads of tastes are held: one that is ill measured would make every other term look weak.
    """
    linearised, names, doubtful = _linearise(fit)
    basis, clusters = (
        fit.model._problem.instruments.basis,
        cluster_labels(fit.model._problem, fit._settings.cluster),
    )
    noise = float(np.sqrt(np.mean(linearised.xi**2))) + 1e-150
    jacobian = linearised.weighted(basis / noise)[1]
    spreads = {each.name for each in fit.model._utility.parameters if each.kind != "mean"}
    rivals, strengths = [k for k, name in enumerate(names) if name not in spreads], {}
    for k in doubtful:
        others, direction = [other for other in rivals if other != k], np.eye(len(names))[k]
        direction[others] = least_residual(jacobian[:, k], jacobian[:, others])[1]
        regressor = linearised.xi_slopes @ direction
        unexplained = regressor - basis @ (basis.T @ regressor)
        if np.linalg.norm(unexplained) <= 1e-9 * np.linalg.norm(regressor):
            strengths[names[k]] = np.inf if regressor.any() else 0.0
            continue
        scores = sum_clusters(basis * unexplained[:, None], clusters)
        variances, turn = np.linalg.eigh(scores.T @ scores)
        known = variances > 1e-13 * variances[-1]
        moments = (basis @ (turn[:, known] / np.sqrt(variances[known]))).T @ linearised.xi_slopes
        robust = np.vstack([moments, linearised.gap_slopes * noise / np.sqrt(np.mean(unexplained**2))])
        strengths[names[k]] = least_residual(robust[:, k], robust[:, others])[0] / (
            len(jacobian) - len(others)
        )
    return pd.Series(strengths, dtype=float, name="conditional_f").rename_axis("term")


def first_stage(fit: Fit) -> pd.DataFrame:
    """linearmodels' partial R² and F of the excluded instruments, beside the conditional F."""
    from linearmodels.iv import IV2SLS

    linearised, names, doubtful = _linearise(fit)
    problem, table = fit.model._problem, conditional_f(fit).to_frame()
    basis, clusters = problem.instruments.basis, cluster_labels(problem, fit._settings.cluster)
    # What the instruments say of an exogenous term is spent on it, and only the rest counts as excluded.
    exogenous = [
        k
        for k, p in enumerate(np.flatnonzero(fit._estimate.free))
        if k not in doubtful
        and problem.utility.parameters[p].kind == "mean"
        and not problem.utility.parameters[p].loading.names
    ]
    candidates = np.hstack([basis.T @ linearised.xi_slopes[:, exogenous], np.eye(basis.shape[1])])
    kept, turn = independent_columns(candidates, np.linalg.norm(candidates, axis=0))
    regressors, included = basis @ turn, sum(k < len(exogenous) for k in kept)
    excluded = basis.shape[1] - included
    table["partial_r2"] = table["partial_f"] = np.nan
    options = {"cov_type": "robust"} if clusters is None else {"cov_type": "clustered", "clusters": clusters}
    for k in doubtful if excluded else ():
        result = IV2SLS(linearised.xi_slopes[:, k], regressors, None, None).fit(**options)
        slopes, spread = result.params.to_numpy()[included:], result.cov.to_numpy()[included:, included:]
        table.loc[names[k], "partial_r2"] = slopes @ slopes / (slopes @ slopes + result.resid_ss)
        table.loc[names[k], "partial_f"] = slopes @ np.linalg.pinv(spread, hermitian=True) @ slopes / excluded
    return table[["partial_r2", "partial_f", "conditional_f"]]


def anderson_rubin(fit: Fit, level: float, term: str | None) -> ConfidenceSet:
    """The values at which the moments hold, with the other parameters and the weights fitted at each."""
    linearised, names, _ = _linearise(fit)
    problem, utility = fit.model._problem, fit.model._utility
    prices = [utility.names[p] for p in utility.price_terms]
    term = (
        utility.names[utility.position(term)]
        if term
        else next((name for name in prices if name in names), None)
    )
    if term not in names:
        raise DataError(
            "The confidence set needs a price coefficient that is estimated, not fixed or calibrated."
        )
    k, clusters = names.index(term), cluster_labels(problem, fit._settings.cluster)
    critical_value(level)
    limit = special.chdtri(fit._estimate.surplus_moments + 1, 1 - level)
    others = [np.delete(slopes, k, axis=1) for slopes in (linearised.xi_slopes, linearised.gap_slopes)]
    unit = fit.std_errors[term] if fit.std_errors[term] > 0 else 1 / problem.scale[utility.position(term)]

    def excess(angle: float) -> float:
        shift = unit * np.tan(angle)
        xi, gaps = (
            linearised.xi + shift * linearised.xi_slopes[:, k],
            linearised.gaps + shift * linearised.gap_slopes[:, k],
        )
        held = Linearised(xi, others[0], gaps, others[1])
        basis = problem.instruments.basis
        statistic, step = least_residual(*held.weighted(basis))
        for _ in range(2):
            weights = efficient_basis(basis, xi + others[0] @ step, clusters, centre=False)
            statistic, step = least_residual(*held.weighted(weights))
        return statistic - limit

    edges = fit.params[term] + unit * np.tan(_negative_runs(excess))
    edges[np.abs(edges - fit.params[term]) > 1e5 * unit] *= np.inf
    return ConfidenceSet(term, level, tuple((float(low), float(high)) for low, high in edges))


def _negative_runs(function: Callable[[float], float]) -> Array:
    """(·, 2) the stretches of (−π/2, π/2) on which the function is negative."""
    from scipy.optimize import brentq

    angles = np.linspace(-1, 1, 41) * (np.pi / 2 - 1e-6)
    inside = np.array([function(angle) <= 0 for angle in angles])
    crossings = [brentq(function, *angles[i : i + 2], xtol=1e-7) for i in np.flatnonzero(np.diff(inside))]
    return np.reshape([*angles[:1][inside[:1]], *crossings, *angles[-1:][inside[-1:]]], (-1, 2))


def _linearise(fit: Fit) -> tuple[Linearised, list[str], list[int]]:
    """The model at the estimates, the free parameters' names, and which of them are price terms or λ."""
    if fit._settings.method != "gmm":
        raise DataError("NLS uses no instruments. Fit by GMM to judge them.")
    utility, free = fit.model._utility, np.flatnonzero(fit._estimate.free)
    doubtful = [k for k, p in enumerate(free) if p in utility.price_terms or p >= len(utility.parameters)]
    linearised = fit._estimate.linearised or Linearised.at(fit.model._problem, fit._point, fit._estimate.free)
    return linearised, [utility.names[p] for p in free], doubtful
