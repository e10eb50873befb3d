"""Least squares over weights that are non-negative and sum to one.

Each column of D is a donor's distance from the treated unit, so that w misses it by Dw. The problem

    min ‖Dw‖²  subject to  w ≥ 0, Σw = 1

is solved exactly by the non-negative least squares  min ‖Du‖² + (Σu − 1)²,  with w = u / Σu.
At u = tw the best t leaves q / (1 + q), where q = ‖Dw‖², and that rises with q. Nothing is inverted,
so few donors and collinear rows do no harm.
"""

import numpy as np

# A tie-break gives way to the criteria before it by the square of this factor.
_PRIORITY = 1e6
_NEGLIGIBLE = 1e-9


def closest(distances: np.ndarray) -> np.ndarray:
    """The weights (..., donors) that minimise ‖Dw‖², for one D (rows, donors) or a stack of them."""
    return _solve(unit_sized(distances))


def closest_in_turn(*criteria: np.ndarray) -> tuple[np.ndarray, bool]:
    """The weights that minimise the first criterion, with ties settled by the next, and so on.

    A tie that outlasts them all goes to the most even weights. The flag says whether one did.
    """
    donors = criteria[0].shape[1]
    held = np.empty((0, donors))
    tied = np.arange(donors)
    for criterion in criteria:
        distances = unit_sized(criterion)
        weights = np.zeros(donors)
        weights[tied] = _solve(np.vstack([_PRIORITY * held, distances])[:, tied])
        miss = distances @ weights
        if not len(held):
            # Only a donor on the supporting hyperplane can take weight at no cost.
            slack = distances.T @ miss - miss @ miss
            tied = np.flatnonzero((slack <= _NEGLIGIBLE * np.linalg.norm(miss) + 1e-14) | (weights > 0))
        held = np.vstack([held, distances - miss[:, None]])
        if np.linalg.matrix_rank(np.vstack([held[:, tied], np.ones(len(tied))]), tol=1e-11) == len(tied):
            return _cleaned(weights), False
    even = np.zeros(donors)
    even[tied] = _solve(np.vstack([_PRIORITY * held[:, tied], np.eye(len(tied))]))
    if np.abs(even - weights).max() < 1e-4:
        return _cleaned(weights), False
    return _cleaned(even), True


def _solve(distances: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    *stack, rows, donors = distances.shape
    systems = np.ones((int(np.prod(stack)), rows + 1, donors))
    systems[:, :-1] = distances
    target = np.append(np.zeros(rows), 1)
    # nnls raises if it runs out of iterations, so a failure can never pass for an answer.
    scaled = np.array([nnls(system, target, maxiter=100 * donors)[0] for system in systems])
    return (scaled / scaled.sum(axis=1, keepdims=True)).reshape(*stack, donors)


def unit_sized(distances: np.ndarray) -> np.ndarray:
    """D divided by the length of its longest column, which leaves the best weights as they are."""
    longest = np.linalg.norm(distances, axis=-2, keepdims=True).max(axis=-1, keepdims=True)
    return distances / np.where(longest > 0, longest, 1)


def _cleaned(weights: np.ndarray) -> np.ndarray:
    kept = np.where(weights > _NEGLIGIBLE, weights, 0.0)
    return kept / kept.sum()
