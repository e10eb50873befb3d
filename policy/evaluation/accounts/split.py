"""On-top, pulled-forward and windfall sales (Klößner and Pfeifer, equation 7).

Extra sales begin after t₀ periods and stop after t₁. On-top sales add α a period, for good. Pulled-forward
sales are paid back at β a period until t₂. So the cumulative effect after t periods is

    α (t₁ − t₀) r  +  β ((t₂ − t₁) r − clip(t − t₁, 0, t₂ − t₁)),   r = clip((t − t₀) / (t₁ − t₀), 0, 1).

α, β ≥ 0 come from least squares, at the t₀ and t₂ that fit best. The other subsidised sales are windfall.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError
from demand.files import ReadOptions
from policy.evaluation import display, timeline
from policy.evaluation.arguments import require_positive
from policy.evaluation.tables import SeriesSource, read_series, require_complete
from policy.evaluation.timeline import When

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def split_sales(
    effects: SeriesSource | Sequence[float],
    *,
    subsidised: float,
    peak: When = None,
    time: str | None = None,
    outcome: str | None = None,
    options: ReadOptions | None = None,
) -> SalesSplit:
    """Split the `subsidised` cars, given the extra sales in each period from the programme's start.

    `peak` is the last period of extra sales, by default the one in which their running total is highest.
    """
    from scipy.optimize import nnls

    require_positive(subsidised=subsidised)
    if isinstance(effects, list | tuple | np.ndarray):
        effects = pd.Series(effects, pd.RangeIndex(1, len(effects) + 1))
    frame = read_series(effects, time, outcome, (), options)
    require_complete(frame, "value", "Give the extra sales of every period.")
    cumulative = frame.iloc[:, 0].cumsum()
    values, count = cumulative.to_numpy(), len(cumulative)
    if values.max() <= 0:
        raise DataError(
            "The running total of the effects is never positive, so there are no extra sales to split."
        )
    # On a plateau, rounding must not move the peak past the period that first reaches it.
    top = int((values >= values.max() * (1 - 1e-12)).argmax())
    stop = 1 + (top if peak is None else timeline.position(peak, frame.index, last=True))
    if not 1 <= stop <= count:
        raise timeline.outside("The peak", peak, frame.index, repr(frame.columns[0]), "Choose one of those.")
    timings = [(delay, stop, horizon) for delay, horizon in product(range(stop), range(stop, count + 1))]
    fits = [nnls(_shapes(count, *timing), values) for timing in timings]
    best = int(np.argmin([round(miss / values.max(), 10) for _, miss in fits]))
    (on_top_rate, payback_rate), (delay, _, horizon) = fits[best][0].tolist(), timings[best]
    return SalesSplit(cumulative, float(subsidised), on_top_rate, payback_rate, delay, stop, horizon)


@dataclass(frozen=True, eq=False, repr=False)
class SalesSplit(display.Result):
    """The subsidised cars, by what their buyers would otherwise have done."""

    cumulative: pd.Series
    subsidised: float
    on_top_rate: float
    """α, in cars a period."""
    payback_rate: float
    """β, in cars a period."""
    delay: int
    """t₀, the periods before the first extra sale."""
    peak: int
    """t₁, the periods up to the last extra sale."""
    horizon: int
    """t₂, the periods until all that was pulled forward is paid back."""

    @property
    def on_top(self) -> float:
        """Cars that would not have been bought at all."""
        return self.on_top_rate * (self.peak - self.delay)

    @property
    def pulled_forward(self) -> float:
        """Cars that would have been bought later."""
        return self.payback_rate * (self.horizon - self.peak)

    @property
    def windfall(self) -> float:
        """Cars that would have been bought then anyway."""
        return self.subsidised - self.on_top - self.pulled_forward

    @property
    def payback(self) -> pd.Series:
        """The sales that each period lost to the programme."""
        elapsed = np.arange(1, len(self.cumulative) + 1)
        paying = (elapsed > self.peak) & (elapsed <= self.horizon)
        return pd.Series(self.payback_rate * paying, self.cumulative.index)

    @property
    def r_squared(self) -> float:
        """The fit to the running total, about zero, as the model has no constant."""
        misses = self.cumulative - self._parts.sum(axis="columns")
        return float(1 - (misses**2).sum() / (self.cumulative**2).sum())

    @property
    def notes(self) -> list[str]:
        """What to bear in mind."""
        notes = []
        if self.horizon == len(self.cumulative):
            notes.append("The data end before the payback does, so on-top sales are an upper bound.")
        if self.cumulative.max() > 1.05 * self.cumulative.iloc[self.peak - 1]:
            notes.append(
                "Extra sales go on after the peak, which the model cannot explain. It may hide a payback."
            )
        if self.windfall < 0:
            notes.append("Extra sales exceed the subsidised cars, so not all of them can be the programme's.")
        return notes

    def summary(self) -> Summary:
        periods = self.cumulative.index
        timing = {
            "Extra sales": f"{periods[self.delay]} to {periods[self.peak - 1]}",
            "Paid back by": str(periods[self.horizon - 1]) if self.pulled_forward else "-",
            "R²": self.r_squared,
        }
        title = f"The {self.subsidised:,.0f} subsidised cars"
        return display.summarise(title, self.tidy().set_index("kind"), timing, notes=self.notes)

    def tidy(self) -> pd.DataFrame:
        cars = np.array([self.on_top, self.pulled_forward, self.windfall])
        kinds = ["on top", "pulled forward", "windfall"]
        return pd.DataFrame({"kind": kinds, "cars": cars, "share": cars / self.subsidised})

    def plot(self) -> Figure:
        figure, (axes,) = display.chart("Cumulative extra sales")
        display.draw(axes, self.cumulative, "estimated")
        display.draw(axes, self._parts.sum(axis="columns"), "fitted", display.FAINT, linewidth=2, zorder=1)
        display.draw(axes, self._parts[0], "on top", display.ACCENT, linestyle="--")
        display.draw(axes, self._parts[1], "pulled forward", display.SECOND, linestyle="--")
        return figure

    @property
    def _parts(self) -> pd.DataFrame:
        shapes = _shapes(len(self.cumulative), self.delay, self.peak, self.horizon)
        return pd.DataFrame(shapes * [self.on_top_rate, self.payback_rate], self.cumulative.index)


def _shapes(count: int, delay: int, peak: int, horizon: int) -> np.ndarray:
    """(periods, 2) The cumulative effects of α = 1 and of β = 1."""
    elapsed = np.arange(1, count + 1)
    ramp = np.clip((elapsed - delay) / (peak - delay), 0, 1)
    paid_back = np.clip(elapsed - peak, 0, horizon - peak)
    return np.column_stack([(peak - delay) * ramp, (horizon - peak) * ramp - paid_back])
