"""Expected values are those printed by Klößner and Pfeifer, in sections 4.2 to 4.4."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from demand.errors import DataError
from policy import evaluation

INPUTS = {
    "programme_year": evaluation.NewCars(3_794_418, 154.0, 157.27),
    "next_year": evaluation.NewCars(2_887_275, 151.1, 146.37),
    "subsidised_co2": 142,
    "scrapped_co2": 200,
    "km_per_year": 10_000,
    "lifetime": 15.4,
}


@pytest.fixture(scope="module")
def split():
    effects = [77_143.25 + 31_222.82 * 14 / 11] * 11 + [-31_222.82] * 14 + [0] * 23
    months = pd.period_range("2009-01", periods=48, freq="M")
    return evaluation.split_sales(pd.Series(effects, months), subsidised=1_933_090)


def test_the_papers_timeline_gives_its_split(split, shows_itself):
    assert (split.delay, split.peak, split.horizon) == (0, 11, 25)
    assert [split.on_top, split.pulled_forward, split.windfall] == pytest.approx(
        [848_576, 437_120, 647_395], abs=1
    )
    shows_itself(split)


@given(st.integers(0, 3), st.integers(1, 5), st.integers(1, 6), st.integers(0, 50), st.integers(1, 50))
def test_any_exact_timeline_is_split_as_it_was_made(delay, rise, fall, on_top, pulled):
    effects = [0] * delay + [(on_top + pulled) / rise] * rise + [-pulled / fall] * fall + [0] * 2
    found = evaluation.split_sales(effects, subsidised=100)
    assert [found.on_top, found.pulled_forward] == pytest.approx([on_top, pulled], abs=1e-8)


def test_the_co2_accounts_match_the_paper_within_its_rounding(split, shows_itself):
    accounts = evaluation.co2_accounts(split, **INPUTS)
    figures = [
        accounts.unsubsidised_co2,
        accounts.windfall_counterfactual_co2,
        accounts.pulled_counterfactual_co2,
        accounts.extra_tonnes,
        accounts.break_even_co2,
    ]
    assert figures == pytest.approx([166.46, 130.85, 109.88, 2_399_882, 133.94], rel=0.002)
    shows_itself(accounts)


def test_buyers_own_emissions_give_the_papers_other_case(split):
    accounts = evaluation.co2_accounts(split, **INPUTS, windfall_co2=150, pulled_co2=139)
    # The 146.37 g/km is rounded by up to 0.005, which is worth 2,930 tonnes.
    assert accounts.tidy()["extra_tonnes"].to_list() == pytest.approx([1_909_560, 1_085_963], abs=2930)


def test_an_unfinished_payback_and_impossible_totals_are_reported():
    split = evaluation.split_sales([60, 60, -5, -5], subsidised=100)
    assert "upper bound" in str(split) and "exceed the subsidised" in str(split)
    with pytest.raises(DataError, match="no windfall"):
        evaluation.co2_accounts(split, **INPUTS)
    with pytest.raises(DataError, match="never positive"):
        evaluation.split_sales([-1, -1, 0], subsidised=100)
