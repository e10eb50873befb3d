"""A programme's net effect on its own sector and on others (Leuwer and Süßmuth, section 3.5).

For each sector, one intervention model has the programme and the other shocks. A second has only the other
shocks, and is fitted to the series with the programme's window filled by the Kalman filter. The net effect
is the first model's total effect less the second's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError, listing
from demand.files import ReadOptions
from policy.evaluation import display, timeline
from policy.evaluation.series.estimation import DEFAULT_ORDER, Orders, estimate
from policy.evaluation.series.imputation import Imputation, Method, impute, window_mask
from policy.evaluation.series.response import effect_paths
from policy.evaluation.series.shocks import Pulse, Shock, as_shocks
from policy.evaluation.tables import PanelSource, logarithm, read_panel, require_complete, several

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def crowding_out(
    panel: PanelSource,
    *,
    unit: str,
    time: str,
    outcome: str,
    treated: Any,
    programme: Pulse,
    companions: Sequence[str] = (),
    shocks: Shock | Sequence[Shock] = (),
    order: Orders = DEFAULT_ORDER,
    seasonal: Orders | None = None,
    log: bool = False,
    season: int | None = None,
    updates: int = 2000,
    options: ReadOptions | None = None,
) -> NetEffects:
    """The net effect of a programme for the sector `treated` on every sector of a long table.

    `companions` are columns that the programme did not touch, such as each sector's foreign orders. The other
    arguments are those of `intervention` and `state_space_counterfactual`.
    """
    if not isinstance(programme, Pulse):
        raise DataError("programme must be a Pulse, such as Pulse('2009-01', '2009-09', decay=True).")
    tables, method = read_panel(panel, unit, time, options), Method(season, updates)
    treated = tables.one_unit(outcome, treated)
    units = [treated, *tables.donors(outcome, [treated], None)]
    outcomes = tables.wide(outcome, units)
    require_complete(outcomes, repr(outcome), "Fill the gap, or drop the sector.")
    timeline.require_even(outcomes.index, f"{outcome!r} for {str(treated)!r}")
    others = {column: tables.wide(column, units) for column in sorted(several(companions))}
    last = programme.start if programme.end is None else programme.end
    hidden = window_mask(outcomes, (programme.start, last), "The programme")
    sectors = []
    for name in units:
        columns = {name: outcomes[name]} | {
            f"{column} of {name}": wide[name] for column, wide in others.items()
        }
        frame = pd.DataFrame(columns, outcomes.index)
        frame = logarithm(frame) if log else frame
        sectors.append(Sector(frame[name], hidden, impute(frame, hidden, method)))
    return net_effects(sectors, programme, shocks, order, seasonal, log)


@dataclass(frozen=True, eq=False)
class Sector:
    """A series in the units of the model, with its window filled."""

    modelled: pd.Series
    hidden: np.ndarray
    imputation: Imputation


def net_effects(
    sectors: Sequence[Sector],
    programme: Pulse,
    shocks: Shock | Sequence[Shock],
    order: Orders,
    seasonal: Orders | None,
    log: bool,
) -> NetEffects:
    """The net effects on sectors that share a timeline, the treated one first."""
    others, periods = as_shocks(shocks), sectors[0].modelled.index
    every = as_shocks([*others, programme])
    effects, unsettled = {}, []
    for sector in sectors:
        actual = sector.modelled.to_frame()
        require_complete(actual, "value", "The net effect needs every period.")
        filled = sector.modelled.mask(sector.hidden, sector.imputation.paths["filtered"]).to_frame()
        seen = estimate(actual, every, order, seasonal, drift=False)
        unseen = estimate(filled, others, seen.noise.order, seen.noise.seasonal, drift=False)
        with_it, without = (
            effect_paths(terms, fit.params, periods, len(periods)).to_numpy().sum(axis=1)
            for terms, fit in ((every, seen), (others, unseen))
        )
        effects[sector.modelled.name] = with_it - without
        if not (seen.peak.converged and unseen.peak.converged and sector.imputation.converged):
            unsettled.append(sector.modelled.name)
    net = pd.DataFrame(effects, periods).rename_axis(columns="unit")
    levels = np.column_stack([sector.modelled for sector in sectors])
    sales = -np.expm1(-net) * np.exp(levels) if log else net
    first = int(sectors[0].hidden.argmax())
    return NetEffects(net.iloc[first:], sales.iloc[first:], int(sectors[0].hidden.sum()), tuple(unsettled))


@dataclass(frozen=True, eq=False, repr=False)
class NetEffects(display.Result):
    """Net effects from the programme's start on. The treated sector comes first."""

    effects: pd.DataFrame
    """Periods × sectors, in the units of the model: log points, with `log`."""
    sales: pd.DataFrame
    """The same in the outcome's own units."""
    _duration: int
    _unsettled: tuple[Any, ...]

    @property
    def converged(self) -> bool:
        """Whether every model behind the effects converged."""
        return not self._unsettled

    @property
    def totals(self) -> pd.DataFrame:
        """Sectors × during, after and in total, in the outcome's own units."""
        during, after = self.sales.iloc[: self._duration].sum(), self.sales.iloc[self._duration :].sum()
        return pd.DataFrame({"during": during, "after": after, "total": during + after})

    @property
    def crowding_out(self) -> float:
        """What the other sectors lost during the programme, for each unit that the treated one gained."""
        during = self.totals["during"]
        return float(-during.iloc[1:].sum() / during.iloc[0]) if len(during) > 1 else np.nan

    def summary(self) -> Summary:
        notes = ["A net effect is the difference of two fitted shapes, and has no standard error."]
        figures = {}
        if len(self.totals) > 1:
            figures["Others' loss for each unit gained"] = self.crowding_out
            notes.append("Adding up sectors needs a common unit, such as money. Indices do not add up.")
        if self._unsettled:
            notes.append(f"A model did not converge for {listing(self._unsettled)}, so do not rely on it.")
        return display.summarise("Net effect of the programme", self.totals, figures, notes=notes)

    def tidy(self) -> pd.DataFrame:
        table = pd.DataFrame({"effect": self.effects.unstack(), "sales": self.sales.unstack()})
        return table.rename_axis(["unit", "period"]).reset_index()

    def plot(self) -> Figure:
        paths = {f"Net effect on {self.sales.columns[0]}": self.sales.iloc[:, 0]}
        if self.sales.shape[1] > 1:
            paths["Net effect on all other sectors"] = self.sales.iloc[:, 1:].sum(axis="columns")
        figure, panels = display.chart(*paths)
        for axes, path in zip(panels, paths.values(), strict=True):
            display.draw(axes, path.iloc[: self._duration], "during", display.ACCENT, marker=".")
            display.draw(axes, path.iloc[self._duration :], "after", display.SECOND, marker=".")
            display.mark_zero(axes)
        return figure
