"""From single transactions to one row for each area and period, with its instruments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from demand.errors import DataError, listing
from demand.files import ReadOptions, TableSource, place, read_table
from policy.evaluation import tables, timeline
from policy.evaluation.subsidies.instruments import corrected, leave_out, shift_share
from policy.evaluation.timeline import When


@dataclass(frozen=True)
class Columns:
    """The names of a transaction table's columns."""

    area: str
    time: str
    price: str
    subsidy: str
    district: str | None
    eligible: str | None
    controls: Sequence[str]


def read_transactions(
    source: TableSource, names: Columns, frequency: str | None, options: ReadOptions | None
) -> pd.DataFrame:
    """The transactions under our names, in an order that does not depend on the file's."""
    text = [name for name in (names.area, names.time, names.district) if name]
    amounts = {"price": names.price, "subsidy": names.subsidy, "eligible": names.eligible}
    given = {ours: theirs for ours, theirs in amounts.items() if theirs}
    given |= {f"control {name}": name for name in names.controls}
    table = read_table(
        source, role="transactions", required=[*text, *given.values()], text=text, options=options
    )
    periods = tables.periods(table, names.time, options)
    frame = pd.DataFrame(
        {
            "area": tables.labels(table, names.area, source),
            "period": timeline.grouped(periods, frequency) if frequency else periods,
            "district": tables.labels(table, names.district, source) if names.district else 0,
            **{ours: tables.numbers(table, theirs, complete=True) for ours, theirs in given.items()},
        }
    )
    if (wrong := ((frame["subsidy"] < 0) | (frame["price"] <= 0)).to_numpy()).any():
        raise DataError(
            f"{place(table, table.index[wrong])}: {names.price!r} must be above zero, and {names.subsidy!r} "
            "zero or more. Correct the row, or drop it."
        )
    districts = frame.groupby("area")["district"].nunique()
    if (districts > 1).any():
        raise DataError(
            f"{listing(districts.index[districts > 1])} lies in several districts. Give each area one."
        )
    return frame.sort_values(list(frame.columns), ignore_index=True)


def aggregate(transactions: pd.DataFrame, start: When, treatment: str) -> pd.DataFrame:
    """For each area and period with a sale: sales, the transactions' means, and the instruments."""
    frame = transactions.assign(
        sales=1, paid=transactions["price"] - transactions["subsidy"], share=transactions["subsidy"] > 0
    )
    grouped = frame.groupby(["area", "period"])
    controls = [name for name in frame if name.startswith("control ")]
    cells = grouped[["paid", "subsidy", "share", *controls]].mean().astype(float)
    cells.insert(0, "sales", grouped.size())
    sales = cells["sales"].unstack(fill_value=0).sort_index(axis="columns")
    reach = grouped[treatment].sum().astype(float).unstack(fill_value=0).sort_index(axis="columns")
    during = _programme_periods(reach, start)
    districts = frame.groupby("area")["district"].first().to_numpy()
    counts, amounts = sales.to_numpy(float), reach.to_numpy()
    instruments = {}
    for name, values in leave_out(amounts[:, during], counts[:, during], districts).items():
        instruments[name] = np.zeros(sales.shape)
        instruments[name][:, during] = values
    instruments["corrected"] = corrected(instruments["preferred"], amounts, counts)
    if "eligible" in frame:
        instruments["shift-share"] = shift_share(
            amounts, counts, frame.groupby("area")["eligible"].mean().to_numpy()
        )
    return cells.assign(**{name: values[counts > 0] for name, values in instruments.items()})


def _programme_periods(reach: pd.DataFrame, start: When) -> np.ndarray:
    periods, active = reach.columns, (reach > 0).any().to_numpy()
    if not active.any():
        raise DataError("No transaction has a subsidy, so there is nothing to estimate.")
    during = active.cumsum() > 0 if start is None else ~timeline.before(periods, start)
    if start is not None and not (during.any() and timeline.position(start, periods) >= 0):
        raise timeline.outside("The start", start, periods, "the table", "Correct it.")
    if (active & ~during).any():
        period = periods[active][0]
        raise DataError(
            f"{str(reach[period].idxmax())!r} has a subsidy in {period}, before the start, {start}. "
            "Correct one of them."
        )
    if during.sum() < 2:
        raise DataError("The instruments leave one period out, so the programme needs at least two.")
    return during
