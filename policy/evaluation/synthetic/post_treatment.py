"""Synthetic controls for many treated units, chosen for their error after the start (Lucke, 2022)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError, listing
from demand.files import ReadOptions, match_keys
from policy.evaluation import display, timeline
from policy.evaluation.synthetic import factor_model
from policy.evaluation.synthetic.design import Design, Predictor, as_predictors
from policy.evaluation.synthetic.simplex import closest_in_turn
from policy.evaluation.tables import PanelSource, read_panel, several
from policy.evaluation.timeline import When, Window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 12


def post_treatment_control(
    panel: PanelSource,
    *,
    unit: str,
    time: str | Sequence[str],
    outcome: str,
    treated: Sequence[Any],
    start: When,
    predictors: Sequence[str | Predictor],
    donors: Sequence[Any] | None = None,
    fit: Window = (None, None),
    end: When = None,
    options: ReadOptions | None = None,
) -> PostTreatmentControl:
    """Estimate each treated unit's effects with weights that minimise the expected error after `start`.

    The arguments are those of `synthetic_control`. The predictors are taken before the start, and there
    must be many more donors than predictors.
    """
    tables = read_panel(panel, unit, time, options)
    if not (units := tables.units(outcome, several(treated))):
        raise DataError("Name the treated units.")
    pool = tuple(tables.donors(outcome, units, donors))
    span = timeline.window(fit, "fit")
    design = Design(tables, (outcome,), tuple(units), pool, start, as_predictors(predictors), span, end)
    frame, count = design.outcome(outcome), len(units)
    traits = _traits(design)
    corrected = factor_model.corrected(frame[design.after(frame.index)].to_numpy(), traits, count)
    weights = [
        factor_model.weights(corrected[:, joint], traits[:, joint])
        for joint in (np.r_[i, count : frame.shape[1]] for i in range(count))
    ]
    return PostTreatmentControl(np.array(weights), "post-treatment", design, frame, traits)


@dataclass(frozen=True, eq=False, repr=False)
class PostTreatmentControl(display.Result):
    """Synthetic controls for many treated units."""

    _weights: np.ndarray
    method: str
    _design: Design
    _outcomes: pd.DataFrame
    _traits: np.ndarray

    @property
    def weights(self) -> pd.DataFrame:
        """Treated units × donors."""
        design = self._design
        return pd.DataFrame(
            self._weights, pd.Index(design.treated, name="unit"), pd.Index(design.donors, name="donor")
        )

    @property
    def synthetic(self) -> pd.DataFrame:
        """Periods from the start on × treated units: the outcomes without the programme."""
        return self._after.iloc[:, self._count :] @ self.weights.T

    @property
    def effects(self) -> pd.DataFrame:
        """Periods from the start on × treated units: actual less synthetic."""
        return self._after.iloc[:, : self._count].rename_axis(columns="unit") - self.synthetic

    def averages(self, groups: str | Mapping[Any, Any] | pd.Series | None = None) -> pd.DataFrame:
        """Periods × groups: the mean effect. `groups` is a column of the panel, or each unit's group."""
        effects = self.effects
        if groups is None:
            return effects.mean(axis="columns").to_frame("all")
        if isinstance(groups, str):
            table, keys, name = self._design.panel.find(groups)
            groups = table[name].set_axis(keys.get_level_values(1))
        pairs = pd.Series(groups).dropna().rename("group").rename_axis("unit").reset_index().drop_duplicates()
        pairs["at"] = match_keys(pairs["unit"], effects.columns)
        counts = np.bincount(pairs["at"] + 1, minlength=self._count + 1)[1:]
        if (counts != 1).any():
            raise DataError(
                f"Each treated unit needs exactly one group, unlike {listing(effects.columns[counts != 1])}."
            )
        membership = pairs[pairs["at"] >= 0].sort_values("at")["group"].to_numpy()
        return effects.T.groupby(membership).mean().T.rename_axis(columns="group")

    def loadings(self, unit: Any) -> pd.DataFrame:
        """That treated unit and the donors × factors: the loadings of their joint regression's residuals."""
        name = self._design.panel.one_unit(self._design.outcomes[0], unit)
        if name not in self._design.treated:
            raise DataError(f"{str(name)!r} is not treated. The treated are {listing(self._design.treated)}.")
        joint = np.r_[self._design.treated.index(name), self._count : self._outcomes.shape[1]]
        _, loadings = factor_model.decompose(self._corrected[:, joint], self._traits[:, joint])
        factors = pd.RangeIndex(1, len(loadings) + 1, name="factor")
        return pd.DataFrame(loadings.T, self._outcomes.columns[joint], factors)

    def f_tests(self) -> pd.DataFrame:
        """Tests that treated units and donors share their coefficients on the predictors.

        "corrected" is Lucke's, on outcomes less the bias correction. That correction makes the two sets of
        coefficients equal, so it can never reject. "slopes" takes the outcomes as they are and allows an
        effect common to all treated units; "all" allows none.
        """
        traits, outcomes = self._traits, self._after.to_numpy()
        free = np.vstack([traits, traits * (np.arange(traits.shape[1]) < self._count)])
        tests = {
            "corrected": factor_model.f_test(self._corrected, traits, free),
            "slopes": factor_model.f_test(outcomes, free[: len(traits) + 1], free),
            "all": factor_model.f_test(outcomes, traits, free),
        }
        columns = ["F", "df_numerator", "df_denominator", "p_value"]
        return pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="test"), columns)

    def classic(self) -> PostTreatmentControl:
        """The same units with the classic weights, fitted to the outcome before the start."""
        earlier = self._outcomes[self._design.fitted(self._outcomes.index)].to_numpy()
        pool = earlier[:, self._count :]
        weights = [closest_in_turn(pool - earlier[:, [i]])[0] for i in range(self._count)]
        return replace(self, _weights=np.array(weights), method="classic")

    def summary(self, groups: str | Mapping[Any, Any] | pd.Series | None = None) -> Summary:
        design, by_unit, averages = self._design, self.effects.mean(), self.averages(groups)
        notes = [
            "Lucke's corrected F-test is zero by construction. A low p-value for the slopes means that "
            "effects vary with the predictors, or that the donors follow another model."
        ]
        if self.method != "classic":
            notes.append("These weights absorb part of any effect that the predictors do not explain.")
        if factor_model.rank(self._traits[:, : self._count]) == self._count:
            notes.append(
                "With no more treated units than predictors, their own loadings cannot be estimated."
            )
        return display.summarise(
            f"Synthetic controls with {self.method} weights: {design.outcomes[0]}, from {design.start}",
            {
                "Treated units": self._count,
                "Donors": len(design.donors),
                "Mean effect": by_unit.mean(),
                "Standard deviation over units": by_unit.std(),
                "Share of units that gained": (by_unit > 0).mean(),
            },
            pd.DataFrame({"mean effect": averages.mean(), "cumulative": averages.sum()}),
            self.f_tests(),
            notes=notes,
        )

    def tidy(self) -> pd.DataFrame:
        columns = {"synthetic": self.synthetic.unstack(), "effect": self.effects.unstack()}
        table = pd.DataFrame(columns).rename_axis(["unit", "period"]).reset_index()
        table.insert(2, "actual", self._after.iloc[:, : self._count].to_numpy().ravel(order="F"))
        return table

    def plot(self, groups: str | Mapping[Any, Any] | pd.Series | None = None) -> Figure:
        averages = self.averages(groups)
        figure, panels = display.chart(f"Mean effect on {self._design.outcomes[0]}", "Cumulative effect")
        for axes, lines in zip(panels, (averages, averages.cumsum()), strict=True):
            for group in lines:
                display.draw(axes, lines[group], group if lines.shape[1] <= _MOST_LINES else None, None)
            display.mark_zero(axes)
        return figure

    @property
    def _count(self) -> int:
        return len(self._design.treated)

    @property
    def _after(self) -> pd.DataFrame:
        return self._outcomes[self._design.after(self._outcomes.index)]

    @property
    def _corrected(self) -> np.ndarray:
        return factor_model.corrected(self._after.to_numpy(), self._traits, self._count)


def _traits(design: Design) -> np.ndarray:
    """(predictors, units) A constant and the standardised predictors, which the donors must span."""
    count, units = len(design.treated), len(design.treated) + len(design.donors)
    values = np.vstack([np.empty((0, units)), *(design.predictor(each) for each in design.predictors)])
    values = values[np.ptp(values, axis=1) > 1e-13 * np.abs(values).max(axis=1)]
    standard = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    traits = np.vstack([np.ones(units), standard])
    needed = factor_model.rank(traits)
    if needed >= len(design.donors):
        raise DataError(
            f"{len(design.donors)} donors are too few for {needed - 1} predictors and a constant. "
            "Drop predictors, or use synthetic_control."
        )
    if factor_model.rank(traits[:, count:]) < needed:
        raise DataError(
            "A predictor, or a combination of them, varies among the treated units but not among the donors, "
            "so its coefficient cannot be estimated. Drop it."
        )
    return traits
