"""d log s / dδ, factorised once and then solved against many times.

With W_ij = √ω_i · s_ij / √S_j it is similar to 1/μ − W'W, less a block for each nest. Without nests and
with fewer consumers than models, Woodbury's identity moves the work to the smaller 1 − WW'.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from demand.core.block import Array
from demand.core.choice import Choice

Solve = Callable[[Array], Array]

_SMALL = 40  # up to this size, a call to LAPACK for each market and solve costs more than inverting once


class ShareJacobian:
    """At a `choice` with `shares` (T, J), which hold 1 in empty slots. It is for one thread at a time."""

    def __init__(self, choice: Choice, shares: Array) -> None:
        block, mu = choice.block, choice.nest_lambda
        markets, slots = shares.shape
        weights = block.consumers.weights[..., None]
        self._root = np.sqrt(shares)[..., None]

        def factors(chance: Array) -> tuple[Array, Array]:
            """W (T, I, J) for this chance of each nest, and its transpose with the weights' signs."""
            scaled = choice.odds * block.by_slot(np.sqrt(np.abs(weights)) * chance / choice.odds_sums)
            scaled /= self._root.reshape(markets, 1, 1, slots)
            # Only sparse grids have negative weights. Otherwise BLAS sees W'W, and does half the work.
            signed = scaled * np.sign(weights) if weights.min() < 0 else scaled
            return scaled.reshape(markets, -1, slots), signed.reshape(markets, -1, slots).swapaxes(1, 2)

        wide, tall = factors(choice.nest_probability)
        self._low_rank = (wide, tall) if mu == 1 and wide.shape[1] < slots else None
        matrices = wide @ tall if self._low_rank else tall @ wide
        if mu != 1:
            wide, tall = factors(np.sqrt(choice.nest_probability))
            for nest in block.nests:
                matrices[:, nest, nest] += (1 / mu - 1) * (tall[:, nest] @ wide[..., nest])
        np.negative(matrices, out=matrices)
        np.einsum("tjj->tj", matrices)[:] += 1 / mu
        small = matrices.shape[1] <= _SMALL and weights.min() >= 0
        self._solve = (small and _by_inverses(matrices)) or _by_factors(matrices)

    def solve(self, right: Array) -> Array:
        """x (T, J, ·) with (d log s / dδ) x = right. It is not finite where the matrix is singular."""
        right = right * self._root
        if self._low_rank is None:
            return self._solve(right) / self._root
        wide, tall = self._low_rank
        return (right + tall @ self._solve(wide @ right)) / self._root


def _by_inverses(matrices: Array) -> Solve | None:
    """Through Cholesky's factors, or None if rounding has left a matrix not positive definite."""
    roots = matrices.copy()
    for root in roots:  # LAPACK works in place, on each as its transpose.
        if lapack.dpotrf(root.T, 0, 1, 1)[1] or lapack.dtrtri(root.T, 0, 0, 1)[1]:
            return None
    return partial(np.matmul, roots.swapaxes(1, 2) @ roots)


def _by_factors(matrices: Array) -> Solve:
    return partial(_substitute, [lapack.dgetrf(matrix.T, overwrite_a=True)[:2] for matrix in matrices])


def _substitute(factors: list[tuple[Array, Array]], right: Array) -> Array:
    columns = right.swapaxes(1, 2).copy().swapaxes(1, 2)  # as LAPACK lays them out
    for (lu, pivots), each in zip(factors, columns, strict=True):
        lapack.dgetrs(lu, pivots, each, 1, True)  # Transposed back, in place; it also writes the pivots.
    return columns
