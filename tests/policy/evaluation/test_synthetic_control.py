import numpy as np
import pandas as pd
import pytest

from demand.errors import DataError
from policy import evaluation
from policy.evaluation import Predictor

TRUE_WEIGHTS = [0.3, 0, 0, 0, 0.7]


def test_known_weights_and_effect_come_back(panel, germany, shows_itself):
    control = evaluation.synthetic_control(panel, **germany)
    assert control.weights.to_list() == pytest.approx(TRUE_WEIGHTS)
    assert control.mspe == pytest.approx(0) and control.effect == pytest.approx(5)
    assert control.gaps.loc["2009-01":].to_list() == pytest.approx([5] * 24)
    shows_itself(control)


def test_outcomes_and_predictors_may_differ_in_frequency(panel, germany, shows_itself):
    months = pd.PeriodIndex(panel["month"], freq="M")
    debt = panel.groupby(["country", months.year.rename("year")])["debt"].mean()
    income = panel.groupby(["country", months.asfreq("Q").rename("quarter")])["income"].mean()
    control = evaluation.synthetic_control(
        [panel[["country", "month", "cars"]], debt.reset_index(), income.to_frame()],
        **germany | {"time": ["month", "quarter", "year"], "outcome": ["cars", "debt"]},
        predictors=[Predictor("income", series=True), "debt"],
    )
    assert control.weights.to_list() == pytest.approx(TRUE_WEIGHTS, abs=1e-8)
    assert control.select("debt").effects().to_dict() == pytest.approx({2009: 0, 2010: 0}, abs=1e-8)
    assert control.balance()["synthetic"].to_list() == pytest.approx(control.balance()["treated"].to_list())
    shows_itself(control)


def test_several_outcomes_count_equally_whatever_their_units(panel, germany):
    panel["debt"] = np.random.default_rng(1).normal(size=len(panel))
    both = germany | {"outcome": ["cars", "debt"]}
    weights = evaluation.synthetic_control(panel, **both).weights.to_list()
    rescaled = evaluation.synthetic_control(panel.assign(debt=1e9 * panel["debt"]), **both)
    assert rescaled.weights.to_list() == pytest.approx(weights) != TRUE_WEIGHTS


@pytest.mark.parametrize("donors", [["BE"], ["BE", "FI"]])
def test_few_donors_and_collinear_predictors_do_no_harm(panel, germany, donors):
    panel = panel.assign(twice=2 * panel["income"], one=1.0)
    control = evaluation.synthetic_control(
        panel, **germany, donors=donors, predictors=["income", "twice", "one"]
    )
    means = panel[panel["month"] < "2009"].groupby("country")["income"].mean()
    nearest = np.clip(means["DE"], means[donors].min(), means[donors].max())
    assert control.weights @ means[donors] == pytest.approx(nearest)


def test_identical_donors_share_their_weight_and_the_tie_is_reported(panel, germany):
    twin = panel[panel["country"] == "SE"].assign(country="AA")
    control = evaluation.synthetic_control(pd.concat([panel, twin]), **germany)
    assert control.weights[["AA", "SE"]].to_list() == pytest.approx([0.35, 0.35])
    assert "Other weights fit as well" in str(control)


def test_a_unit_beyond_its_donors_is_reported(panel, germany):
    panel.loc[panel["country"] == "DE", "cars"] *= 10
    assert "beyond every donor" in str(evaluation.synthetic_control(panel, **germany))


def test_effects_can_be_taken_net_of_the_last_cycles_gaps(panel, germany):
    panel["seasonal"] = panel["cars"] + (panel["country"] == "DE") * panel["month"].str[-2:].astype(int)
    control = evaluation.synthetic_control(panel, **germany).select("seasonal")
    assert control.effects(cycle=12).to_list() == pytest.approx([5] * 24)


def test_placebos_on_dates_rank_a_real_effect_first_whatever_n_jobs(panel, germany, shows_itself):
    panel["month"] = pd.to_datetime(panel["month"])
    panel["cars"] += np.random.default_rng(1).normal(0, 0.5, len(panel))
    control = evaluation.synthetic_control(panel, **germany, predictors=[Predictor("income", series=True)])
    placebos = control.placebos()
    assert placebos.p_value == placebos.ratio_p_value == placebos.p_values.max() == pytest.approx(1 / 6)
    assert control.placebos(alternative="less").p_value == 1
    assert control.placebos(n_jobs=2).gaps.equals(placebos.gaps)
    assert len(control.placebos(cutoff=1.01).excluded) == 5
    # A placebo that leans on the treated unit inherits its effect, with the sign reversed.
    assert control.placebos(include_treated=True).tidy().set_index("unit").loc["SE", "effect"] < -2
    shows_itself(placebos)


def test_placebos_in_time_and_outcome_find_nothing(panel, germany):
    control = evaluation.synthetic_control(panel, **germany, predictors=["income", Predictor("debt", 2008)])
    earlier = control.placebo_in_time("2008-01")
    assert earlier.effect == pytest.approx(0, abs=1e-8) and str(earlier.gaps.index[-1]) == "2008-12"
    assert "debt 2008" in earlier.notes[0]
    assert control.placebo_outcome("debt").effect == pytest.approx(0, abs=1e-8)


def test_cross_validation_scores_only_periods_that_the_weights_have_not_seen(panel, germany, shows_itself):
    panel.loc[(panel["country"] == "DE") & panel["month"].str.startswith("2008"), "cars"] += 2
    validation = evaluation.synthetic_control(panel, **germany).cross_validate(["2007-01", "2008-01"])
    assert validation.tidy()["rmspe_training"].to_list() == pytest.approx([0, 0], abs=1e-8)
    assert validation.tidy()["rmspe_validation"].to_list() == pytest.approx([np.sqrt(2), 2])
    shows_itself(validation)


def test_leaving_out_a_donor_equals_a_fit_without_its_rows(panel, germany, shows_itself):
    left = evaluation.synthetic_control(panel, **germany).leave_out()
    direct = evaluation.synthetic_control(panel[panel["country"] != "SE"], **germany)
    assert list(left.gaps) == ["BE", "SE"]
    assert left.gaps["SE"].to_list() == pytest.approx(direct.gaps.to_list())
    shows_itself(left)


def test_the_reversed_treatment_aligns_the_donors_programmes(panel, germany, shows_itself):
    wide = panel.pivot(index="month", columns="country", values="cars")
    # FR lives DK's history three months late, and gains 4 from its own programme in April.
    wide["FR"] = wide["DK"].shift(3, fill_value=0) + 4 * (wide.index >= "2009-04")
    control = evaluation.synthetic_control(wide.stack().rename("cars").reset_index(), **germany)
    reversal = control.reverse("DK", {"DE": "2009-01", "FR": "2009-04"})
    assert reversal.weights.to_dict() == pytest.approx({"DE": 0, "FR": 1})
    assert reversal.effects().to_list() == pytest.approx([4] * 21)
    shows_itself(reversal)
    with pytest.raises(DataError, match=r"2011-04.*'FR' runs from"):
        control.reverse("DK", {"FR": "2011-04"})


def test_differences_in_differences_match_the_means(panel, germany, shows_itself):
    del germany["start"]
    table = evaluation.difference_in_differences(panel, **germany, before=2008, after=("2009-01", "2009-12"))
    means = panel.groupby(["country", panel["month"].str[:4]])["cars"].mean().unstack()
    change = means["2009"] - means["2008"]
    assert table.effects["cars"].to_dict() == pytest.approx((change["DE"] - change.drop("DE")).to_dict())
    shows_itself(table)


def test_odd_names_stay_text_in_summaries_and_charts(panel, germany, shows_itself):
    panel["country"] = panel["country"].replace({"DE": "$\\frac$", "SE": "\x1b[31m", "BE": "NA"})
    control = evaluation.synthetic_control(panel, **germany | {"treated": "$\\frac$"})
    assert control.weights["NA"] == pytest.approx(0.3)
    shows_itself(control)
