"""The covariance of the moments and of the estimates, and Hansen's J.

With G the Jacobian of the weighted residuals, the estimates' covariance is (G'G)⁻¹ G'ΩG (G'G)⁻¹. Ω is
the sum of the models' (or clusters') squared scores, and the identity for the totals. As in pyblp, there
is no small-sample correction.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from demand.core.block import Array
from demand.errors import DataError
from demand.estimation.objective import Point
from demand.estimation.problem import Problem

_EXACT = 1e-7  # a spread of ξ that is only rounding, from which no weights can be learnt


@dataclass(frozen=True)
class Linearised:
    """ξ and the totals' moments at a point, with their derivatives in the free parameters."""

    xi: Array  # (models,)
    xi_slopes: Array  # (models, free)
    gaps: Array  # (totals,)
    gap_slopes: Array  # (totals, free)

    @classmethod
    def at(cls, problem: Problem, point: Point, free: Array) -> Linearised:
        solution = point.solution
        columns = problem.effects(np.column_stack([point.quality, solution.jacobian[:, free]]))
        slopes = columns[:, 1:] - problem.regressors[:, free]
        gaps, gap_slopes = np.empty(0), np.empty((0, len(free)))
        if problem.totals:
            gaps, gap_slopes = problem.totals.residuals(solution.sums, solution.sum_slopes)
        return cls(columns[:, 0], slopes, gaps, gap_slopes[:, free])

    def holding(self, column: int, shift: float) -> Linearised:
        """The model with one parameter moved by `shift`, and held there."""
        return Linearised(
            self.xi + shift * self.xi_slopes[:, column],
            np.delete(self.xi_slopes, column, axis=1),
            self.gaps + shift * self.gap_slopes[:, column],
            np.delete(self.gap_slopes, column, axis=1),
        )

    def weighted(self, basis: Array | None) -> tuple[Array, Array]:
        """The residuals and G."""
        xi, slopes = (each if basis is None else basis.T @ each for each in (self.xi, self.xi_slopes))
        return np.r_[xi, self.gaps], np.vstack([slopes, self.gap_slopes])


def sum_clusters(scores: Array, clusters: Array | None) -> Array:
    if clusters is None:
        return scores
    return sparse.csc_array((np.ones(len(clusters)), clusters, np.arange(len(clusters) + 1))) @ scores


def efficient_basis(basis: Array, xi: Array, clusters: Array | None, centre: bool = True) -> Array:
    """The instruments turned so that the moments have unit covariance."""
    if np.sqrt(np.mean(xi**2)) < _EXACT:
        return basis
    scores = basis * xi[:, None]
    scores = sum_clusters(scores - scores.mean(axis=0) if centre else scores, clusters)
    variances, directions = linalg.eigh(scores.T @ scores)
    if variances[0] <= 1e-13 * variances[-1]:
        cause = "some instrument picks out too few models"
        if len(scores) <= basis.shape[1]:
            cause = f"there are {len(scores)} clusters for {basis.shape[1]} instruments"
        raise DataError(f"The moments' covariance is singular: {cause}. Use steps=1, or fewer instruments.")
    return basis @ (directions / np.sqrt(variances))


def sandwich(
    linearised: Linearised, basis: Array | None, clusters: Array | None, scale: Array
) -> tuple[Array, Array]:
    """The covariance of the free parameters, and a mask of those that a null direction of G involves."""
    jacobian = linearised.weighted(basis)[1]
    if not jacobian.size:
        return np.empty((0, 0)), np.empty(0, bool)
    lengths = np.linalg.norm(jacobian, axis=0)
    # A column that is rounding noise beside the others must not be blown up to unit length.
    lengths = np.where(lengths / scale > 1e-11 * (lengths / scale).max(), lengths, np.inf)
    left, values, right = linalg.svd(jacobian / lengths, full_matrices=False)
    solid = values > 1e-8
    involved = np.linalg.norm(right[~solid], axis=0) > 1e-4
    influence = (left[:, solid] / values[solid]) @ right[solid] / lengths  # (residuals, free)
    of_moments, of_totals = np.split(influence, [len(influence) - len(linearised.gaps)])
    scores = sum_clusters(
        (of_moments if basis is None else basis @ of_moments) * linearised.xi[:, None], clusters
    )
    return scores.T @ scores + of_totals.T @ of_totals, involved


def least_residual(residuals: Array, jacobian: Array) -> tuple[float, Array]:
    """The least ‖residuals + jacobian · step‖², and the step."""
    lengths = np.linalg.norm(jacobian, axis=0) + 1e-300
    step = -np.linalg.lstsq(jacobian / lengths, residuals, rcond=1e-10)[0] / lengths
    return float(np.sum((residuals + jacobian @ step) ** 2)), step
