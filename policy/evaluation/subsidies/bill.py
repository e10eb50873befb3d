"""What it costs to reach a fleet target by subsidy (Muehlegger and Rapson, appendix A.4).

A subsidy s on a car of price p multiplies sales by 1 + |elasticity| × pass-through × s / p. Dividing past
sales by that gives sales net of subsidy. Their ratio to the year before's fleet is the base growth g. Then

    sales = g × last year's fleet × that multiplier,   fleet = last year's × (1 − retirement) + sales.

The subsidy is the constant one that just reaches the target, and every buyer gets it.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError
from demand.files import ReadOptions
from policy.evaluation import display
from policy.evaluation.arguments import require_count, require_positive
from policy.evaluation.tables import SeriesSource, read_series, require_complete

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST = 200


def subsidy_bill(
    fleet: SeriesSource,
    *,
    target: float,
    by: int,
    elasticity: float,
    price: float,
    past_subsidy: float = 0.0,
    pass_through: float = 1.0,
    growth: float | None = None,
    retirement: float = 0.0,
    retire_from: int | None = None,
    time: str | None = None,
    outcome: str | None = None,
    options: ReadOptions | None = None,
) -> SubsidyBill:
    """Find the subsidy per car that lifts a fleet to `target` in the year `by`, and its total cost.

    `fleet` holds cumulative sales by year, made under `past_subsidy`. `growth` is the base growth to come, by
    default the last year's. A share `retirement` of the fleet leaves each year from `retire_from`.
    """
    from scipy.optimize import brentq

    require_positive(target=target, price=price, pass_through=pass_through)
    if not (isinstance(elasticity, Real) and -np.inf < float(elasticity) < 0):
        raise DataError(f"elasticity must be below zero, such as -3.9, not {elasticity!r}.")
    if not (0 <= retirement < 1 and 0 <= past_subsidy < np.inf):
        raise DataError("retirement must be a share, such as 0.1, and past_subsidy zero or more.")
    response = -elasticity * pass_through / price
    history = _history(read_series(fleet, time, outcome, (), options), 1 + response * past_subsidy)
    last, stock = int(history.index[-1]), float(history["fleet"].iloc[-1])
    require_count(last + 1, by=by)
    if by > last + _LONGEST:
        raise DataError(f"by must be within {_LONGEST} years of {last}, not {by}.")
    if growth is None and len(history) < 2:
        raise DataError("One year shows no growth. Give more years, or set growth.")
    base = float(history["base_growth"].iloc[-1]) if growth is None else growth
    require_positive(growth=base)
    years = pd.RangeIndex(last + 1, by + 1, name="year")
    kept = np.where(years >= (retire_from or years[0]), 1 - retirement, 1)

    def fleets(subsidy: float) -> np.ndarray:
        return stock * np.cumprod(kept + base * (1 + response * subsidy))

    # Growth at this rate from sales alone would already pass the target.
    ample = (target / stock) ** (1 / len(years)) / (base * response)
    subsidy = 0.0 if fleets(0)[-1] >= target else brentq(lambda each: fleets(each)[-1] - target, 0, ample)
    sales = fleets(subsidy) - kept * np.append(stock, fleets(subsidy)[:-1])
    path = {
        "fleet": fleets(subsidy),
        "fleet_unsubsidised": fleets(0),
        "sales": sales,
        "cost": subsidy * sales,
    }
    return SubsidyBill(subsidy, base, history, pd.DataFrame(path, years), price)


@dataclass(frozen=True, eq=False, repr=False)
class SubsidyBill(display.Result):
    """The cost of reaching a fleet target."""

    subsidy: float
    """For each car."""
    growth: float
    """The base growth assumed."""
    history: pd.DataFrame
    """By past year: fleet, sales, growth (about the midpoint), net_sales and base_growth."""
    path: pd.DataFrame
    """By year to come: fleet, fleet_unsubsidised, sales and cost."""
    _price: float

    @property
    def bill(self) -> float:
        """The total cost, not discounted."""
        return float(self.path["cost"].sum())

    def summary(self) -> Summary:
        notes = ["The bill turns on the base growth, which is an assumption. Try several values of growth."]
        if self.subsidy > self._price / 2:
            notes.append(
                "The subsidy is over half the price, far beyond where an estimated elasticity holds."
            )
        figures = {"Subsidy for each car": self.subsidy, "Bill": self.bill, "Base growth": self.growth}
        title = f"The subsidy bill to {self.path.index[-1]}"
        return display.summarise(title, figures, self.history, self.path, notes=notes)

    def tidy(self) -> pd.DataFrame:
        parts = [self.history.assign(projected=False), self.path.assign(projected=True)]
        return pd.concat(parts).reset_index(names="year")

    def plot(self) -> Figure:
        figure, (axes,) = display.chart("Fleet")
        past = self.history["fleet"]
        display.draw(axes, past, "so far")
        for column, label, color in (
            ("fleet", "with the subsidy", display.ACCENT),
            ("fleet_unsubsidised", "without", display.SECOND),
        ):
            display.draw(axes, pd.concat([past.iloc[-1:], self.path[column]]), label, color, linestyle="--")
        return figure


def _history(frame: pd.DataFrame, multiplier: float) -> pd.DataFrame:
    require_complete(frame, "value", "Give the fleet in every year.")
    fleet = frame.iloc[:, 0].rename_axis("year")
    if isinstance(fleet.index, pd.PeriodIndex) or (np.diff(fleet.index) != 1).any():
        raise DataError(f"{fleet.name!r} must have one row for each year, written as 2017.")
    sales, earlier = fleet - fleet.shift(fill_value=0), fleet.shift()
    if (wrong := (sales < 0) | (fleet <= 0)).any():
        raise DataError(f"{fleet.name!r} falls, or is zero, in {wrong.idxmax()}. Give cumulative sales.")
    return pd.DataFrame(
        {
            "fleet": fleet,
            "sales": sales,
            "growth": 2 * sales / (fleet + earlier),
            "net_sales": sales / multiplier,
            "base_growth": sales / multiplier / earlier,
        }
    )
