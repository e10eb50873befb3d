from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import policy
from policy.study.plan import read_study

STUDIES = Path(__file__).parents[3] / "studies"


def fitted(name):
    study = read_study(STUDIES / f"{name}.toml")
    return study, study.model.fit(**study.fit)


def test_the_us_totals_are_the_true_shares_and_under_30_percent_of_sales_are_misplaced(shared_data):
    _, fit = fitted("us")
    truth = pd.read_csv(shared_data / "us" / "true_sales.csv")
    cars = fit.model.data.variants.assign(sales=fit.variant_sales()["sales"]).merge(truth)
    for total in fit.totals.itertuples():
        assert total.published == pytest.approx(
            np.average(cars[total.statistic], weights=cars.true_sales), abs=5e-5
        )
    assert (cars.sales - cars.true_sales).abs().sum() / (2 * cars.true_sales.sum()) < 0.3


def test_the_uk_study_has_every_trim_and_doubling_the_duty_lowers_co2(shared_data):
    study, fit = fitted("uk")
    doubling = study.scenarios["Doubling the rates"]
    effects = policy.simulate(fit, doubling.rules, **{**doubling.options, "draws": 0}).effects()
    assert len(fit.model.data.variants) == 98_239
    assert effects.set_index("measure").loc["co2_per_km", "change"] < 0


def test_the_japanese_study_keeps_its_electric_cars_and_says_that_its_instruments_are_weak(shared_data):
    _, fit = fitted("japan")
    assert (fit.model.data.variants["displacement"] == 0).any()
    assert any("instruments are weak" in warning for warning in fit.warnings)
