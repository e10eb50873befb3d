"""d log s / dδ, factorised once and then solved against many times.

With W_ij = √ω_i · s_ij / √S_j it is similar to 1/μ − W'W, less a block for each nest. Without nests and
with fewer consumers than models, Woodbury's identity moves the work to the smaller 1 − WW'.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from demand.core.block import Array
from demand.core.choice import Choice


class ShareJacobian:
    """At a `choice` whose models have `shares` (T, J), with 1 in empty slots. One thread may use it at a time."""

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
        np.einsum("tjj->tj", matrices)[:] -= 1 / mu
        # These are the negatives of the matrices; and LAPACK reads each in place as its transpose.
        self._factors = [lapack.dgetrf(matrix.T, overwrite_a=True)[:2] for matrix in matrices]

    def solve(self, right: Array) -> Array:
        """x (T, J, ·) with (d log s / dδ) x = right. It is not finite where the matrix is singular."""
        right = right * self._root
        if self._low_rank is None:
            return self._solve(right) / self._root
        wide, tall = self._low_rank
        return (right + tall @ self._solve(wide @ right)) / self._root

    def _solve(self, right: Array) -> Array:
        columns = np.negative(right.swapaxes(1, 2), order="C").swapaxes(1, 2)  # as LAPACK lays them out
        for (lu, pivots), each in zip(self._factors, columns, strict=True):
            lapack.dgetrs(lu, pivots, each, 1, True)  # transposed; it also writes to the pivots meanwhile
        return columns
