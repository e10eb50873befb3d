"""The whole way from the user's tables to checked ones: read, match, select, check, sort and join."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demand.errors import DataError, listing
from demand.files import match_keys, number_column, parse_periods, place, raise_problems
from demand.preparation import checks
from demand.preparation.choices import Choices
from demand.preparation.draft import Draft, side_of
from demand.preparation.matching import market_periods, match_markets, match_models, with_aliases
from demand.preparation.reading import Inputs, read_inputs, stated_sizes
from demand.preparation.selection import select
from demand.preparation.tables import KEYS, Origin, Tables
from demand.preparation.unmatched import check_matches
from demand.preparation.variant_order import order_variants

_OWN = (*KEYS, "price", "sales", "market_size", "date")


def prepare(variants: Any, sales: Any, choices: Choices) -> Tables:
    """The checked tables, or one error with every problem in them."""
    inputs = read_inputs(variants, sales, choices)
    draft = _draft(inputs, choices)
    size_rows = _add_sizes(draft, inputs.sizes)
    try:
        _select_and_check(draft)
    except DataError as error:
        raise_problems([*draft.problems, str(error)])
    sizes = _sizes(draft, inputs.sizes, size_rows)
    rows, names = order_variants(draft)
    dates = _dates(draft)
    if not len(rows) and not draft.problems:
        draft.problems.append(" ".join(["No model is left to estimate from.", *draft.notes]))
    raise_problems(draft.problems)
    return _joined(draft, inputs, rows, names, sizes, size_rows, dates)


def _draft(inputs: Inputs, choices: Choices) -> Draft:
    variants, sales = inputs.variants, inputs.sales
    read = [table for table in (variants, sales, inputs.sizes, inputs.aliases) if table is not None]
    notes = list(dict.fromkeys(note for table in read for note in table.attrs["notes"]))
    listed = variants["model"]
    if inputs.aliases is not None:
        listed, note = with_aliases(listed, sales["model"], inputs.aliases)
        notes.append(note)
    models = match_models(listed, sales["model"])
    try:
        markets = match_markets(variants["market"], sales["market"], choices.options.dayfirst)
    except DataError as error:
        raise DataError(
            f"{variants.attrs['source']} and {sales.attrs['source']}, 'market': {error}"
        ) from None
    return Draft(
        side_of(variants, markets.of_variants, models.of_variants, len(models)),
        side_of(sales, markets.of_sales, models.of_sales, len(models)),
        markets,
        models,
        choices,
        inputs.one_file,
        notes=notes,
    )


def _add_sizes(draft: Draft, sizes: pd.DataFrame | None) -> NDArray[np.intp] | None:
    """Add the columns of a table by market to the sales, and give each sales row's position in it, or -1."""
    if sizes is None:
        return None
    side, sold = draft.sales, draft.markets.sold
    found = match_keys(sizes["market"], sold, dayfirst=draft.choices.options.dayfirst)
    if (twice := (found >= 0) & pd.Index(found).duplicated(keep=False)).any():
        draft.problems.append(
            f"{place(sizes, sizes.index[twice])}: a market has more than one row. Keep one."
        )
    positions = np.full(len(sold) + 1, -1)
    positions[found[found >= 0]] = np.flatnonzero(found >= 0)
    rows = positions[side.market]
    added = {
        name: pd.api.extensions.take(sizes[name].array, rows, allow_fill=True)
        for name in sizes.columns
        if name not in side.table or name == "market_size"
    }
    side.table = side.table.assign(**added)
    return rows


def _select_and_check(draft: Draft) -> None:
    variants, sales = draft.variants, draft.sales
    select(draft, on_amounts=False)
    checks.check_names(draft)
    variants.amount = draft.numbers(variants, "price") * draft.choices.price_unit
    sales.amount = draft.numbers(sales, "sales")
    before = len(variants.keep), float(np.nansum(sales.amount))
    checks.check_repeated_sales(draft)
    select(draft, on_amounts=True)
    if draft.choices.where is not None:
        checks.note_selection(draft, before)
    checks.check_prices(draft)
    checks.check_sales(draft)
    check_matches(draft)


def _sizes(draft: Draft, table: pd.DataFrame | None, rows: NDArray[np.intp] | None) -> NDArray[np.float64]:
    """(sales rows,) The market sizes, checked."""
    side, known = draft.sales, len(draft.problems)
    sizes = np.full(len(side.keep), np.nan)
    try:
        if table is not None and rows is not None:
            if absent := [
                draft.markets.name(each) for each in np.unique(side.market[side.keep & (rows < 0)])
            ]:
                raise DataError(
                    f"{table.attrs['source']} has no row for the market {listing(absent)}. Add it."
                )
            sizes[side.keep] = number_column(table.take(rows[side.keep]), "market_size")
        elif draft.choices.market_size is None:
            sizes = draft.numbers(side, "market_size")
        else:
            sizes[side.keep] = stated_sizes(side.table[side.keep], draft.choices.market_size)
    except DataError as error:
        draft.problems.append(str(error))
    if len(draft.problems) == known:
        checks.check_market_sizes(draft, sizes)
    return sizes


def _dates(draft: Draft) -> pd.PeriodIndex | None:
    """(sales rows that stay,) The period of each row, from a `date` column or else from the market's name."""
    dayfirst, sales = draft.choices.options.dayfirst, draft.sales
    # Among the variants, a date that varies within a market is something else, such as a launch date.
    listed = draft.variants.table.get("date")
    by_market = listed is not None and (listed.groupby(draft.variants.market).nunique() == 1).all()
    side = draft.variants if by_market and "date" not in sales.table else sales
    try:
        if "date" not in side.table:
            periods = market_periods(draft.markets.sold, dayfirst)
            return None if periods is None else periods.take(sales.market[sales.keep])
        cells = side.table["date"]
        if (empty := side.keep & cells.isna().to_numpy()).any():
            draft.problems.append(f"{side.place(empty)}: 'date' is empty. Give each row its market's date.")
            return None
        # Rows that were left out still show whether the dates stand for months.
        dated = cells.notna().to_numpy()
        periods = parse_periods(cells[dated], dayfirst=dayfirst)[side.keep[dated]]
    except DataError as error:
        draft.problems.append(f"{side.source}, {'date' if 'date' in side.table else 'market'!r}: {error}")
        return None
    markets, first, position = np.unique(side.market[side.keep], return_index=True, return_inverse=True)
    if (odd := periods.asi8 != periods.asi8[first][position]).any():
        draft.problems.append(
            f"{place(side.table, side.table.index[side.keep][odd])}: market "
            f"{draft.markets.name(markets[position[odd][0]])} has more than one date. Give a market one date."
        )
    return periods.take(first).take(np.searchsorted(markets, sales.market[sales.keep]))


def _joined(
    draft: Draft,
    inputs: Inputs,
    rows: NDArray[np.intp],
    names: Any,
    sizes: NDArray[np.float64],
    size_rows: NDArray[np.intp] | None,
    dates: pd.PeriodIndex | None,
) -> Tables:
    listed, sold = draft.variants, draft.sales
    order = np.argsort(sold.key[sold.keep])
    sales_rows = np.flatnonzero(sold.keep)[order]
    market, model = np.divmod(sold.key[sales_rows], len(draft.models))
    sales = {
        "market": draft.markets.sold.array.take(market),
        "model": draft.models.sold.array.take(model),
        "sales": sold.amount[sales_rows],
        "market_size": sizes[sales_rows],
    } | ({} if dates is None else {"date": dates.array.take(order)})
    index = np.searchsorted(sold.key[sales_rows], listed.key[rows])
    variants = {name: sales[name].take(index) for name in ("market", "model")}
    variants |= {"variant": names, "price": listed.amount[rows]}
    variants |= {name: cells.array.take(rows) for name, cells in listed.table.items() if name not in _OWN}
    own = frozenset(variants)
    for name, cells in sold.table.items():
        if name not in _OWN and not (inputs.one_file and name in own):
            sales[name] = cells.array.take(sales_rows)
    for name in [name for name in sales if name not in ("market", "model", "sales")]:
        spread = sales[name].take(index)
        if name in own and not pd.Series(spread).equals(pd.Series(variants[name])):
            draft.notes.append(
                f"Both tables have {name!r}, and they differ. That of the sales is '{name}_sales'."
            )
            sales[f"{name}_sales"] = sales.pop(name)
            name = f"{name}_sales"
        variants[name] = spread
    if not inputs.one_file and (ignored := [n for n in ("sales", "market_size") if n in listed.table]):
        draft.notes.append(
            f"{listed.source}: {listing(ignored)} is taken from the sales table, not from here."
        )
    origins = [Origin(listed.source, listed.table.index.to_numpy()[rows], own)]
    if inputs.sizes is not None and size_rows is not None:
        at = inputs.sizes.index.to_numpy()[size_rows[sales_rows][index]]
        origins.append(Origin(inputs.sizes.attrs["source"], at, frozenset(inputs.sizes) - set(inputs.sales)))
    origins.append(Origin(sold.source, sold.table.index.to_numpy()[sales_rows][index], frozenset(sales)))
    tables = [table for table in (listed.table, sold.table, inputs.sizes) if table is not None]
    worded = frozenset(name for table in tables for name in table.attrs["worded"]) - set(_OWN)
    return Tables(
        pd.DataFrame(variants), pd.DataFrame(sales), tuple(origins), tuple(draft.notes), worded=worded
    )
