"""Who gains from a subsidy, and how many more cars it sells (Muehlegger and Rapson).

For area z and period t, with x the mean subsidy or the subsidised share of sales,

    mean price paid = βₚ x + area + period + error,     log sales = β_q x + area + period + error.

x is instrumented, and errors are clustered by area. The pass-through is −βₚ, where x is the mean subsidy.
The elasticity is the price times β_q / βₚ, a ratio that is the IV slope of log sales on the price paid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError
from demand.files import ReadOptions, TableSource
from policy.evaluation import display
from policy.evaluation.arguments import require_choice, require_positive
from policy.evaluation.subsidies.cells import Columns, aggregate, read_transactions
from policy.evaluation.subsidies.instruments import INSTRUMENTS
from policy.evaluation.tables import several
from policy.evaluation.timeline import When

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WEAK, _FEW_CLUSTERS = 10, 30


def subsidy_effects(
    transactions: TableSource,
    *,
    area: str,
    time: str,
    price: str,
    subsidy: str,
    district: str | None = None,
    eligible: str | None = None,
    controls: Sequence[str] = (),
    start: When = None,
    frequency: str | None = None,
    instrument: str = "preferred",
    treatment: str = "subsidy",
    at_price: float | None = None,
    options: ReadOptions | None = None,
) -> SubsidyEffects:
    """Estimate a subsidy's pass-through and the elasticity of demand, from one row for each car sold.

    `price` is what the seller gets, so that the buyer pays it less `subsidy`. `frequency` ("Y", "Q" or "M")
    groups dates into periods. `instrument` is the paper's "preferred", "cross-section", "time-series" or
    "shift-share", or our "corrected". Shift-share needs `eligible`, each area's share of eligible households.
    `treatment` is "subsidy" for the mean subsidy, or "share" for the subsidised share. The elasticity is at
    `at_price`, by default the mean price paid.
    """
    require_choice("instrument", instrument, INSTRUMENTS)
    require_choice("treatment", treatment, ("subsidy", "share"))
    if instrument == "shift-share" and eligible is None:
        raise DataError(
            "The shift-share instrument needs eligible: the column of each area's eligible share."
        )
    names = Columns(area, time, price, subsidy, district, eligible, several(controls))
    cells = aggregate(read_transactions(transactions, names, frequency, options), start, treatment)
    at_price = float(np.average(cells["paid"], weights=cells["sales"])) if at_price is None else at_price
    require_positive(at_price=at_price)
    fits = {}
    for method in ("ols", *(name for name in INSTRUMENTS if name in cells)):
        try:
            fits[method] = _regressions(cells, treatment, method, at_price)
        except DataError:
            if method in ("ols", instrument):
                raise
    table = pd.concat(fits, names=["method", "term"])
    return SubsidyEffects(table, cells, instrument, treatment, at_price)


@dataclass(frozen=True, eq=False, repr=False)
class SubsidyEffects(display.Result):
    """The estimates with the chosen instrument, beside those with the others and by OLS."""

    _table: pd.DataFrame
    cells: pd.DataFrame
    """By area and period: sales, the means of the price paid and the subsidy, and each instrument."""
    instrument: str
    treatment: str
    at_price: float

    @property
    def params(self) -> pd.Series:
        """The treatment's slopes "paid" and "log_sales", then "pass_through" and "elasticity"."""
        return self._table.loc[self.instrument, "estimate"]

    @property
    def std_errors(self) -> pd.Series:
        """Clustered by area."""
        return self._table.loc[self.instrument, "std_error"]

    @property
    def pass_through(self) -> float:
        """The share of the subsidy that buyers keep."""
        return float(self.params["pass_through"])

    @property
    def elasticity(self) -> float:
        """Of sales with respect to the price paid, at `at_price`."""
        return float(self.params["elasticity"])

    @property
    def notes(self) -> list[str]:
        """What to bear in mind."""
        used = self.cells[self.instrument].notna()
        areas, periods = (used.index.get_level_values(level).nunique() for level in ("area", "period"))
        notes = []
        if (strength := self._table.loc[self.instrument, "first_stage_f"].min()) < _WEAK:
            notes.append(
                f"The instrument is weak (F = {strength:.1f}), so do not trust the estimates or their errors."
            )
        if self.instrument in ("preferred", "cross-section"):
            notes.append(
                "Area effects bias this instrument the other way from OLS, by about "
                f"1/{periods - 1} as much if demand shocks do not persist."
            )
        notes.append(
            "The corrected instrument is this package's own, not Muehlegger and Rapson's. It removes the "
            "preferred one's bias only if demand shocks do not persist."
        )
        if areas < _FEW_CLUSTERS:
            notes.append(f"With only {areas} areas, the clustered errors are too small.")
        if empty := areas * periods - len(used):
            notes.append(
                f"{empty:,} of {areas * periods:,} area-periods have no sale, and are left out. "
                "If that is many, the effect on sales is understated: use larger areas or longer periods."
            )
        if not used.all():
            notes.append(f"{(~used).sum():,} area-periods are left out, as their leave-out sales are zero.")
        return notes

    def summary(self) -> Summary:
        table = self._table.loc[self.instrument].drop(columns="p_value")
        compared = self._table["estimate"].unstack(sort=False)[["pass_through", "elasticity"]]
        slopes = {"subsidy": "the mean subsidy", "share": "the subsidised share"}[self.treatment]
        return display.summarise(
            f"Effects of the subsidy, with the {self.instrument} instrument",
            table,
            {
                "Slopes are on": slopes,
                "Elasticity at a price of": self.at_price,
                "Area-periods": int(self.cells[self.instrument].notna().sum()),
            },
            compared,
            notes=self.notes,
        )

    def tidy(self) -> pd.DataFrame:
        return self._table.reset_index()

    def plot(self) -> Figure:
        figure, panels = display.chart("Pass-through, with 95% intervals", "Elasticity")
        for axes, term in zip(panels, ("pass_through", "elasticity"), strict=True):
            rows = self._table.xs(term, level="term")
            margins = rows["upper"] - rows["estimate"]
            axes.errorbar(
                list(rows.index), rows["estimate"], margins, fmt="o", color=display.ACCENT, capsize=4
            )
        return figure


def _regressions(cells: pd.DataFrame, treatment: str, method: str, at_price: float) -> pd.DataFrame:
    """Each term's estimate, by OLS or with one instrument."""
    from linearmodels.iv import IV2SLS

    used = cells.assign(log_sales=np.log(cells["sales"]), z=cells[treatment if method == "ols" else method])
    used = used[used["z"].notna()]
    if not used["z"].any():
        raise DataError(
            f"The {method} instrument is zero or undefined everywhere. It needs sales in an area's other "
            "periods, and in other areas of its district. Use larger districts, or another instrument."
        )
    within = _within(used, list(dict.fromkeys(["paid", "log_sales", "subsidy", treatment, "z"])))
    for name, what in (("subsidy", "subsidy"), ("paid", "price paid"), ("z", f"{method} instrument")):
        if not within[name].any():
            raise DataError(
                f"The {what} does not vary beyond the area and period effects, so it can show nothing."
            )
    errors = {"cov_type": "clustered", "clusters": pd.factorize(used.index.get_level_values("area"))[0]}

    def slope(outcome: str, regressor: str, instrument: str | None) -> np.ndarray:
        y, x = within[outcome].to_numpy(), within[regressor].to_numpy()
        model = (
            IV2SLS(y, x, None, None)
            if instrument is None
            else IV2SLS(y, None, x, within[instrument].to_numpy())
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            fit = model.fit(debiased=True, **errors)
        return np.array([fit.params.iloc[0], fit.std_errors.iloc[0]])

    def strength(regressor: str) -> float:
        if method == "ols":
            return np.nan
        if within[regressor].equals(within["z"]):
            return np.inf
        estimate, error = slope(regressor, "z", None)
        return (estimate / error) ** 2 if error else np.inf

    terms = {
        "paid": ("paid", treatment, 1.0),
        "log_sales": ("log_sales", treatment, 1.0),
        "pass_through": ("paid", "subsidy", -1.0),
        "elasticity": ("log_sales", "paid", at_price),
    }
    rows = [[*(slope(y, x, "z") * [factor, abs(factor)]), strength(x)] for y, x, factor in terms.values()]
    table = pd.DataFrame(rows, list(terms))
    return display.coefficients(table[0], table[1]).assign(first_stage_f=table[2])


def _within(cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Columns less their area and period effects and controls. One with nothing left is exactly zero."""
    import pyhdfe

    ids = np.column_stack([pd.factorize(cells.index.get_level_values(level))[0] for level in (0, 1)])
    if not len(ids) or (ids.max(axis=0) < 1).any():
        raise DataError("Area and period effects need at least two areas and two periods.")
    values = cells[[*names, *(name for name in cells if name.startswith("control "))]].to_numpy(float)
    scales = np.where(values.any(axis=0), np.abs(values).max(axis=0), 1)
    effects = pyhdfe.create(ids, drop_singletons=False, compute_degrees=False, options={"tol": 1e-13})
    left, controls = np.hsplit(effects.residualize(values / scales), [len(names)])
    controls = controls[:, np.abs(controls).max(axis=0) > 1e-9]
    left = left - controls @ np.linalg.lstsq(controls, left, rcond=1e-9)[0]
    return pd.DataFrame(left * (np.abs(left).max(axis=0) > 1e-9) * scales[: len(names)], columns=names)
