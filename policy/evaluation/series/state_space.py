"""The counterfactual that treats a programme's window as missing (Leuwer and Süßmuth, 2018)."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError, FitWarning, listing
from demand.files import ReadOptions
from policy.evaluation import display, timeline
from policy.evaluation.series.estimation import DEFAULT_ORDER, Orders
from policy.evaluation.series.hold_out import HoldOut, hold_out
from policy.evaluation.series.imputation import Imputation, Method, impute, window_mask
from policy.evaluation.series.net_effects import NetEffects, Sector, net_effects
from policy.evaluation.series.shocks import Pulse, Shock
from policy.evaluation.tables import SeriesSource, logarithm, read_panel, read_series, several
from policy.evaluation.timeline import Window

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def state_space_counterfactual(
    series: SeriesSource,
    *,
    window: Window,
    time: str | None = None,
    outcome: str | None = None,
    companions: Sequence[Any] = (),
    unit: str | None = None,
    treated: Any = None,
    log: bool = False,
    season: int | None = None,
    updates: int = 2000,
    options: ReadOptions | None = None,
) -> StateSpaceCounterfactual:
    """Estimate what the outcome would have been in `window`, from series that the programme did not touch.

    `companions` are those series: other columns or, in a long table with `unit`, other units than `treated`.
    With `log`, the model is for logarithms. `season=12` takes a fixed monthly pattern out first. EM stops
    after `updates` steps at most.
    """
    if unit is None:
        if treated is not None:
            raise DataError("treated names a unit of a long table, so name its column as unit too.")
        frame = read_series(series, time, outcome, sorted(several(companions)), options)
    elif time is None or outcome is None:
        raise DataError("With unit, name the columns time and outcome too.")
    else:
        panel = read_panel(series, unit, time, options)
        treated = panel.one_unit(outcome, treated)
        frame = panel.wide(outcome, [treated, *panel.donors(outcome, [treated], several(companions) or None)])
        timeline.require_even(frame.index, f"{outcome!r} for {str(treated)!r}")
    hidden = window_mask(frame, timeline.window(window, "window"), "The window")
    modelled, method = logarithm(frame) if log else frame, Method(season, updates)
    imputation = impute(modelled, hidden, method)
    if not imputation.converged:
        warnings.warn(
            f"EM had not converged after {updates} updates. Raise updates.", FitWarning, stacklevel=2
        )
    return StateSpaceCounterfactual(modelled, hidden, imputation, method, log)


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceCounterfactual(display.Result):
    """The outcome in the programme's window, with and without it, in the outcome's own units."""

    _modelled: pd.DataFrame
    _hidden: np.ndarray
    _imputation: Imputation
    _method: Method
    _log: bool

    @property
    def converged(self) -> bool:
        """Whether EM stopped because the likelihood had settled."""
        return self._imputation.converged

    @property
    def counterfactual(self) -> pd.Series:
        """The smoother's estimate in each period of the window."""
        return self._table["counterfactual"]

    @property
    def effects(self) -> pd.Series:
        """Actual less counterfactual in each period of the window."""
        return self._table["effect"]

    @property
    def free_rider_share(self) -> float:
        """The mean share of the window's sales, subsidised or not, that would have happened anyway."""
        return float((self.counterfactual / self._table["actual"]).mean())

    def hold_out(self, window: Window) -> HoldOut:
        """Hide an earlier window, using only data before the programme, and compare with an AR(2)."""
        earlier = self._modelled.iloc[: int(self._hidden.argmax())]
        return hold_out(earlier, timeline.window(window, "window"), self._method)

    def net_effect(
        self,
        shocks: Shock | Sequence[Shock] = (),
        *,
        order: Orders = DEFAULT_ORDER,
        seasonal: Orders | None = None,
    ) -> NetEffects:
        """The programme's effect during and after its window, net of other `shocks` such as a crisis."""
        periods = self._modelled.index[self._hidden]
        programme = Pulse(periods[0], periods[-1], name="programme", decay=True)
        sector = Sector(self._modelled.iloc[:, 0], self._hidden, self._imputation)
        return net_effects([sector], programme, shocks, order, seasonal, self._log)

    def summary(self) -> Summary:
        table = self._table
        notes = [
            "The smoother leans on the periods after the window, so any payback there raises its effect.",
            "The filter uses only the past and the companions. Bands leave out the parameters' error.",
        ]
        if (empty := self._modelled.isna().sum()).any():
            notes.append(f"{empty.sum()} values are missing too, in {listing(empty.index[empty > 0])}.")
        if not self.converged:
            notes.append("EM did not converge, so these figures may still move. Raise updates.")
        return display.summarise(
            f"State-space counterfactual for {self._modelled.columns[0]}",
            table,
            {
                "Total effect": table["effect"].sum(),
                "Total effect, by the filter": (table["actual"] - table["filtered"]).sum(),
                "Free-rider share": self.free_rider_share,
                "Free-rider share, by the filter": (table["filtered"] / table["actual"]).mean(),
                "EM updates": self._imputation.updates,
            },
            notes=notes,
        )

    def tidy(self) -> pd.DataFrame:
        return self._table.reset_index(names="period")

    def plot(self) -> Figure:
        figure, (axes,) = display.chart(str(self._modelled.columns[0]))
        inside, table = np.flatnonzero(self._hidden), self._table
        margin = max(4 * len(inside), 12)
        nearby = self._modelled.iloc[max(inside[0] - margin, 0) : inside[-1] + margin + 1, 0]
        band: dict[str, Any] = {"color": display.ACCENT, "alpha": 0.2, "label": "± 2 standard errors"}
        axes.fill_between(display.moments(table.index), table["lower"], table["upper"], **band)
        display.draw(axes, self._levels(nearby), "actual")
        display.draw(axes, table["counterfactual"], "smoother", display.ACCENT, marker=".")
        display.draw(axes, table["filtered"], "filter", display.SECOND, linestyle="--")
        return figure

    @property
    def _table(self) -> pd.DataFrame:
        paths = self._imputation.paths[self._hidden]
        table = pd.DataFrame(
            {
                "actual": self._modelled.iloc[:, 0][self._hidden],
                "counterfactual": paths["smoothed"],
                "lower": paths["smoothed"] - 2 * paths["smoothed_error"],
                "upper": paths["smoothed"] + 2 * paths["smoothed_error"],
                "filtered": paths["filtered"],
            }
        )
        table = self._levels(table)
        return table.assign(effect=table["actual"] - table["counterfactual"])

    def _levels(self, modelled: Any) -> Any:
        return np.exp(modelled) if self._log else modelled
