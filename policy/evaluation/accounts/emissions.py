"""The lifetime CO2 of the cars that a scrappage programme changed (Klößner and Pfeifer, equations 8 to 11).

A year's average g/km is a mean over kinds of buyer, so the actual and counterfactual averages reveal what
the windfall and pulled-forward buyers would have chosen without the programme:

    unsubsidised:    N c = S cₛ + (N − S) cₙ
    windfall:        (N − S + W) ĉ = (N − S) cₙ + W ĉ_w
    pulled forward:  (N′ + P′) ĉ′ = N′ c′ + P′ ĉ_p,   with ′ for the next year.

If none was pulled from the next year, ĉ_p is taken to be ĉ_w.
On-top sales count as neutral, as what their buyers would have driven is unknown.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError
from policy.evaluation import display
from policy.evaluation.accounts.split import SalesSplit
from policy.evaluation.arguments import require_positive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRAMS_A_TONNE = 1e6
_PLAUSIBLE = (0.6, 1.5)


@dataclass(frozen=True)
class NewCars:
    """A year's new cars: how many, their average g/km, and that average without the programme."""

    sales: float
    co2: float
    counterfactual_co2: float

    def __post_init__(self) -> None:
        require_positive(sales=self.sales, co2=self.co2, counterfactual_co2=self.counterfactual_co2)


def co2_accounts(
    split: SalesSplit,
    *,
    programme_year: NewCars,
    next_year: NewCars,
    subsidised_co2: float,
    scrapped_co2: float,
    km_per_year: float,
    lifetime: float,
    years_pulled: float = 1.0,
    windfall_co2: float | None = None,
    pulled_co2: float | None = None,
) -> Co2Accounts:
    """Compare the lifetime CO2 of windfall and pulled-forward cars with what would have been driven.

    Emissions are in g/km and `lifetime` in years. A pulled-forward buyer would have kept the scrapped car for
    `years_pulled`. Both kinds of buyer chose cars of `subsidised_co2`, unless given their own figures.
    """
    chosen = [subsidised_co2 if each is None else each for each in (windfall_co2, pulled_co2)]
    require_positive(subsidised_co2=subsidised_co2, scrapped_co2=scrapped_co2, km_per_year=km_per_year)
    require_positive(
        lifetime=lifetime, years_pulled=years_pulled, windfall_co2=chosen[0], pulled_co2=chosen[1]
    )
    now, unsubsidised = programme_year, programme_year.sales - split.subsidised
    if unsubsidised <= 0:
        raise DataError(f"The programme year's {now.sales:,.0f} sales must exceed the subsidised cars.")
    if split.windfall <= 0:
        raise DataError("The split leaves no windfall sales, so their emissions cannot be backed out.")
    unsubsidised_co2 = (now.sales * now.co2 - split.subsidised * subsidised_co2) / unsubsidised
    if unsubsidised_co2 <= 0:
        raise DataError(
            "The subsidised cars alone emit more than all of the year's cars. Check subsidised_co2."
        )
    windfall = _implied(NewCars(unsubsidised, unsubsidised_co2, now.counterfactual_co2), split.windfall)
    missed = _pulled_from_next_year(split)
    # Buyers who would have bought within the programme's year anyway are like the windfall ones.
    otherwise = np.array([windfall, _implied(next_year, missed) if missed else windfall])
    cars = np.array([split.windfall, split.pulled_forward])
    tonnes = cars * km_per_year / _GRAMS_A_TONNE
    table = pd.DataFrame(
        {
            "cars": cars,
            "co2": np.array(chosen, float),
            "counterfactual_co2": otherwise,
            "tonnes": tonnes * lifetime * chosen,
            "counterfactual_tonnes": tonnes * (lifetime * otherwise + [0, years_pulled * scrapped_co2]),
        },
        pd.Index(["windfall", "pulled forward"], name="kind"),
    )
    table["extra_tonnes"] = table["tonnes"] - table["counterfactual_tonnes"]
    cut = table["extra_tonnes"].sum() * _GRAMS_A_TONNE / (split.subsidised * km_per_year * lifetime)
    return Co2Accounts(table, unsubsidised_co2, float(subsidised_co2 - cut))


@dataclass(frozen=True, eq=False, repr=False)
class Co2Accounts(display.Result):
    """Lifetime emissions with and without the programme."""

    _table: pd.DataFrame
    unsubsidised_co2: float
    """The average g/km of the cars bought without a subsidy."""
    break_even_co2: float
    """The subsidised cars' average g/km at which the programme adds nothing, with on-top cars unchanged."""

    @property
    def windfall_counterfactual_co2(self) -> float:
        """The g/km that windfall buyers would have chosen."""
        return float(self._table.loc["windfall", "counterfactual_co2"])

    @property
    def pulled_counterfactual_co2(self) -> float:
        """The g/km that pulled-forward buyers would have chosen, later on."""
        return float(self._table.loc["pulled forward", "counterfactual_co2"])

    @property
    def extra_tonnes(self) -> float:
        """The CO2 that the programme added."""
        return float(self._table["extra_tonnes"].sum())

    @property
    def notes(self) -> list[str]:
        """What to bear in mind."""
        ratios = self._table["counterfactual_co2"] / self._table["co2"]
        return [
            "On-top sales count as neutral. Making and scrapping cars, and extra driving, are left out.",
            "The counterfactual g/km magnify any error in the year's counterfactual average several times.",
            *(
                f"The counterfactual g/km of the {kind} buyers is implausible, so do not rely on the total."
                for kind in ratios.index[~ratios.between(*_PLAUSIBLE)]
            ),
        ]

    def summary(self) -> Summary:
        totals = {
            "Extra tonnes of CO2": self.extra_tonnes,
            "Unsubsidised cars, g/km": self.unsubsidised_co2,
            "Break-even for subsidised cars, g/km": self.break_even_co2,
        }
        return display.summarise("Lifetime CO2 accounts", self._table, totals, notes=self.notes)

    def tidy(self) -> pd.DataFrame:
        return self._table.reset_index()

    def plot(self) -> Figure:
        figure, (axes,) = display.chart("Extra tonnes of CO2 over the cars' lives")
        display.draw_bars(axes, pd.Series({**self._table["extra_tonnes"], "total": self.extra_tonnes}))
        return figure


def _implied(others: NewCars, cars: float) -> float:
    """The g/km of `cars` that, with the others, would have made up the counterfactual average."""
    return others.counterfactual_co2 + others.sales * (others.counterfactual_co2 - others.co2) / cars


def _pulled_from_next_year(split: SalesSplit) -> float:
    periods = split.cumulative.index
    if isinstance(periods, pd.PeriodIndex):
        years = periods.year - periods.year[0]
    else:
        # Plain counts are months from January.
        years = np.arange(len(periods)) // (12 if periods[0] <= 1 else 1)
    return float(split.payback[years == 1].sum())
