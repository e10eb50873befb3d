"""Published market totals: the sales-weighted mean of a statistic, over some of the variants.

    total = Σ_n q_n h_n / Σ_n q_n,    over the variants that pass `where` in `market`

Each is a moment, (total − value) / std_error, whose error is independent of ξ and of the other totals.
"""

from __future__ import annotations

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from demand.core.block import Array
from demand.errors import DataError, suggest
from demand.expressions import parse
from demand.files import ReadOptions, match_keys, number_column, place, raise_problems, read_table
from demand.layout import Layout
from demand.operations import as_numbers

SURVEY_SIZE = 100_000  # A total without a std_error is taken to be as exact as a survey of this many buyers.
_KEYS = ("statistic", "where", "market")


@dataclass(frozen=True)
class Totals:
    table: pd.DataFrame  # statistic, where, market, value, std_error
    sums: sparse.csc_array  # (2 M, N): times the variants' shares, the M numerators and then the denominators

    def fitted(self, sums: Array) -> Array:
        """(M,) the totals, given `self.sums` @ shares."""
        above, below = np.split(sums, 2)
        return above / below

    def residuals(self, sums: Array, slopes: Array) -> tuple[Array, Array]:
        """The moments (M,) and their Jacobian (M, P), given `self.sums` @ shares and its derivatives."""
        fitted, errors = self.fitted(sums), self.table["std_error"].to_numpy()
        above, below = np.split(slopes, 2)
        jacobian = (above - fitted[:, None] * below) / (np.split(sums, 2)[1] * errors)[:, None]
        return (fitted - self.table["value"].to_numpy()) / errors, jacobian

    def compare(self, shares: Array) -> pd.DataFrame:
        """Each total as published, as the variants' `shares` (N,) make it, and the gap."""
        table = self.table.rename(columns={"value": "published"})
        table["fitted"] = self.fitted(self.sums @ shares)
        table["gap"] = table["fitted"] - table["published"]
        table["z"] = table["gap"] / table["std_error"]
        return table[[*_KEYS, "published", "fitted", "gap", "std_error", "z"]].reset_index(drop=True)


def read_totals(source: Any, options: ReadOptions) -> pd.DataFrame:
    """The user's table, with every column present and an empty text for "all"."""
    if isinstance(source, list | tuple):
        source = pd.DataFrame(list(source))
    table = read_table(
        source,
        role="totals",
        required=("statistic", "value"),
        known=("std_error",),
        text=_KEYS,
        options=options,
    )
    known = [*_KEYS, "value", "std_error"]
    for name in table.columns.difference(known):
        # A column of sources or remarks is welcome, but a misspelt `where` would change the total.
        if close := get_close_matches(name.casefold(), set(known) - set(table.columns), cutoff=0.7):
            raise DataError(
                f"{table.attrs['source']} has an unknown column {name!r}. Did you mean {close[0]!r}?"
            )
    columns: dict[str, Any] = {
        key: [_text(cell) for cell in table[key]] if key in table else "" for key in _KEYS
    }
    columns["value"] = number_column(table, "value")
    columns["std_error"] = number_column(table, "std_error") if "std_error" in table else np.nan
    tidy = pd.DataFrame(columns, index=table.index)
    tidy.attrs = {"source": table.attrs["source"]}
    return tidy


def build_totals(
    table: pd.DataFrame, layout: Layout, sales: pd.DataFrame, options: ReadOptions, as_moments: bool = True
) -> Totals:
    """Tie each total to its variants. A moment must also be within reach of some choice of variants."""
    variants, sold = layout.variants, sales["sales"].to_numpy(float)
    size = sales["market_size"].to_numpy(float)[layout.model_index]
    evenly = (sold / np.bincount(layout.model_index))[layout.model_index]
    markets = match_keys(
        table["market"].mask(table["market"] == ""), layout.markets, dayfirst=options.dayfirst
    )
    above, below, errors, problems = [], [], [], []
    for total, market in zip(table.itertuples(), markets, strict=True):
        try:
            counted, statistic = _statistic(total, market, layout)
            errors.append(_std_error(total, statistic[counted], evenly[counted]))
            if as_moments:
                _check_reach(total.value, _reach(counted, statistic, layout, sold))
        except DataError as error:
            problems.append(f"{place(table, [total.Index])}: {error}")
            continue
        above.append(sparse.csr_array((size * statistic)[None]))
        below.append(sparse.csr_array((size * counted)[None]))
    named = table.assign(
        market=[variants["market"].iloc[layout.variant_bounds[m]] if m >= 0 else "" for m in markets]
    )
    if as_moments and not problems and (twice := named.duplicated(list(_KEYS), keep=False)).any():
        problems.append(f"{place(table, table.index[twice])}: the same total is given twice. Keep one.")
    raise_problems(problems)
    return Totals(named.assign(std_error=errors), sparse.csc_array(sparse.vstack(above + below)))


def _text(cell: Any) -> str:
    return "" if pd.isna(cell) else str(cell).strip()


def _statistic(total: Any, market: int, layout: Layout) -> tuple[Array, Array]:
    """(N,) which variants count, and the statistic, which is 0 for the rest."""
    if not total.statistic or not np.isfinite(total.value):
        raise DataError("a total needs both a statistic and a value.")
    if total.market and market < 0:
        raise DataError(f"there is no market {total.market!r}. {suggest(total.market, layout.markets)}")
    rows = layout.rows(range(market, market + 1) if total.market else range(len(layout.markets)))
    variants = layout.variants.iloc[rows]
    passes, values = (
        np.broadcast_to(as_numbers(parse(text or "1")(variants)), len(variants))
        for text in (total.where, total.statistic)
    )
    for text, unknown in (
        (total.where, np.isnan(passes)),
        (total.statistic, (passes != 0) & ~np.isfinite(values)),
    ):
        if unknown.any():
            raise DataError(
                f"{text!r} is not known for {layout.name_variant(rows.start + int(unknown.argmax()))}. Fill "
                "the gap, or leave such variants out in `where`, as in not missing(co2)."
            )
    if not passes.any():
        raise DataError(f"no variant passes {total.where!r}. Check the spelling of the names in it.")
    counted, statistic = np.zeros(len(layout.variants), bool), np.zeros(len(layout.variants))
    counted[rows], statistic[rows] = passes != 0, np.where(passes, values, 0)
    return counted, statistic


def _std_error(total: Any, statistic: Array, weights: Array) -> float:
    if not np.isnan(total.std_error):
        if not 0 < total.std_error < np.inf:
            raise DataError(
                f"std_error must be positive, and it is {total.std_error}. Leave it empty if unknown."
            )
        return float(total.std_error)
    variance = np.average((statistic - np.average(statistic, weights=weights)) ** 2, weights=weights)
    if np.isin(statistic, (0, 1)).all() and 0 < total.value < 1:
        variance = total.value * (1 - total.value)
    return float(np.sqrt(variance / SURVEY_SIZE)) or np.nan


def _reach(counted: Array, statistic: Array, layout: Layout, sold: Array) -> tuple[float, float]:
    """The least and greatest totals over all ways to split each model's sales, by Dinkelbach's method."""
    starts = layout.model_starts
    has, must = np.logical_or.reduceat(counted, starts), np.logical_and.reduceat(counted, starts)

    def greatest(values: Array) -> float:
        best = np.maximum.reduceat(np.where(counted, values, -np.inf), starts)
        chosen = has
        while True:
            total = float(np.average(best[chosen], weights=sold[chosen]))
            # A model with a variant outside `where` leaves the total whenever it would drag it down.
            fewer = chosen & (must | (best >= min(total, best[chosen].max())))
            if (fewer == chosen).all():
                return total
            chosen = fewer

    return -greatest(-statistic) + 0.0, greatest(statistic)


def _check_reach(value: float, reach: tuple[float, float]) -> None:
    low, high = reach
    slack = 1e-10 * max(abs(low), abs(high))
    if not low - slack <= value <= high + slack:
        raise DataError(
            f"no choice of variants gives {value:.6g}: with the models' sales as they are, the feasible "
            f"range is {low:.6g} to {high:.6g}. Check the units (a share is 0.04, not 4), and that the "
            "total covers these cars."
        )
    if high - low <= slack:
        raise DataError(
            f"the models' sales alone fix this total at {low:.6g}, so it says nothing of the choice between "
            "variants. Remove it."
        )
