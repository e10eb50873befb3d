"""Differences in differences against each donor alone, which show how much the choice of control matters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from demand.display import Summary
from demand.errors import DataError
from demand.files import ReadOptions
from policy.evaluation import display, timeline
from policy.evaluation.tables import PanelSource, outcome_names, read_panel, require_complete
from policy.evaluation.timeline import When, Window

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def difference_in_differences(
    panel: PanelSource,
    *,
    unit: str,
    time: str | Sequence[str],
    outcome: str | Sequence[str],
    treated: Any,
    before: Window | When,
    after: Window | When,
    donors: Sequence[Any] | None = None,
    options: ReadOptions | None = None,
) -> Differences:
    """The treated unit's change in each outcome's mean, from `before` to `after`, less each donor's."""
    outcomes = outcome_names(outcome)
    tables = read_panel(panel, unit, time, options)
    treated = tables.one_unit(outcomes[0], treated)
    units = [treated, *tables.donors(outcomes[0], [treated], donors)]
    effects = {}
    for column in outcomes:
        frame, subject = tables.wide(column, units), f"{column!r} for {str(treated)!r}"
        parts = []
        for name, span in (("before", before), ("after", after)):
            part = frame[timeline.within(frame.index, *timeline.window(span, name))]
            if part.empty:
                raise timeline.outside(f"The window {name}", span, frame.index, subject, "Move it.")
            require_complete(part, repr(column), "Fill the gap, or drop the unit.")
            timeline.require_even(frame.index[frame.index.isin(part.index)], subject)
            parts.append(part)
        if parts[0].index[-1] >= parts[1].index[0]:
            raise DataError(
                f"For {column!r}, before must end earlier than after begins, in {parts[1].index[0]}."
            )
        change = parts[1].mean() - parts[0].mean()
        effects[column] = change.iloc[0] - change.iloc[1:]
    return Differences(pd.DataFrame(effects).rename_axis(index="donor", columns="outcome"), treated)


@dataclass(frozen=True, eq=False, repr=False)
class Differences(display.Result):
    """One estimate for each donor."""

    effects: pd.DataFrame
    """Donors × outcomes."""
    treated: Any

    @property
    def average(self) -> pd.Series:
        """Each outcome's estimate against the plain mean of the donors."""
        return self.effects.mean()

    def summary(self) -> Summary:
        spread = self.effects.agg(["mean", "min", "max"])
        return display.summarise(f"Differences in differences for {self.treated}", self.effects, spread)

    def tidy(self) -> pd.DataFrame:
        return self.effects.stack().rename("effect").reset_index()

    def plot(self) -> Figure:
        figure, panels = display.chart(*(f"Effect on {name}, by control" for name in self.effects))
        for axes, name in zip(panels, self.effects, strict=True):
            display.draw_bars(axes, self.effects[name].sort_values())
        return figure
