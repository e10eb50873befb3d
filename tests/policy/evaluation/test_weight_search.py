from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from policy.evaluation.synthetic.bilevel import Bilevel, piece
from policy.evaluation.synthetic.search import solve
from policy.evaluation.synthetic.simplex import closest, closest_in_turn

small_matrices = arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.integers(-5, 5))


def by_enumeration(distances):
    """The simplex problem's solution, from the Lagrange conditions of every set of donors."""
    donors, candidates = distances.shape[1], []
    for size in range(1, donors + 1):
        for used in map(list, combinations(range(donors), size)):
            weights = np.zeros(donors)
            weights[used] = np.linalg.solve(distances[:, used].T @ distances[:, used], np.ones(size))
            if (weights >= 0).all():
                candidates.append(weights / weights.sum())
    return min(candidates, key=lambda weights: np.linalg.norm(distances @ weights))


@given(small_matrices)
def test_weights_meet_the_optimality_conditions_whatever_the_rank(distances):
    for weights in (closest(distances), closest_in_turn(distances)[0]):
        miss = distances @ weights
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        assert (distances.T @ miss >= miss @ miss - 1e-6).all()


def test_a_tie_goes_to_the_next_criterion_and_then_to_even_weights():
    first = np.array([[-1.0, 1, 1]])
    weights, tied = closest_in_turn(first, np.array([[0.0, 3, -1]]))
    assert weights == pytest.approx([0.5, 0.125, 0.375]) and not tied
    weights, tied = closest_in_turn(first)
    assert weights == pytest.approx([0.5, 0.25, 0.25]) and tied


def test_a_pieces_derivatives_match_finite_differences():
    random = np.random.default_rng(1)
    problem = Bilevel(random.normal(size=(9, 6)), np.repeat(np.arange(3), 3), random.normal(size=(5, 6)))
    point, used = np.array([0, -1.0, -2]), np.arange(6) < 3
    nudged = [
        piece(problem, used, point + h)[0] - piece(problem, used, point - h)[0] for h in 1e-6 * np.eye(3)
    ]
    assert piece(problem, used, point)[1] == pytest.approx(np.array(nudged).T / 2e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_is_no_worse_than_a_fine_grid_over_two_predictors(seed):
    outcomes, one, other = np.random.default_rng(seed).normal(size=(3, 6, 4))

    def inner(ratio):
        return by_enumeration(np.vstack([one, np.sqrt(ratio) * other]))

    found = solve(outcomes, [one, other], seed=0, effort=1)
    best = min(np.linalg.norm(outcomes @ inner(ratio)) for ratio in np.logspace(-8, 8, 200))
    assert np.linalg.norm(outcomes @ found.weights) <= best + 1e-8
    assert found.weights == pytest.approx(inner(found.predictor_weights[1] / found.predictor_weights[0]))
