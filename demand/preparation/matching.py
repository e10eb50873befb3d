"""Numbering the markets and models, so that each spelling of one gets the same number in both tables."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demand.errors import DataError, listing
from demand.files import match_keys, parse_periods, place
from demand.files.keys import label_text, name_key, plain_labels
from demand.files.periods import AmbiguousDates, literal_periods
from demand.files.problems import counted


@dataclass(frozen=True)
class Labels:
    """Markets or models. Those of the sales table come first, in order, and are spelt as there."""

    sold: pd.Index
    unsold: list[object]
    """Those that only the variants name."""
    of_variants: NDArray[np.intp]
    """(variant rows,) Each row's number, or -1 where its cell is empty."""
    of_sales: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.sold) + len(self.unsold)

    def name(self, number: int) -> str:
        return label_text(
            self.sold[number] if number < len(self.sold) else self.unsold[number - len(self.sold)]
        )


def match_models(variants: pd.Series, sales: pd.Series) -> Labels:
    """Models are the same if their names differ only in case, spacing or Unicode form."""
    of_sales, sold = _distinct(_like(sales, variants))
    codes, listed = _distinct(variants)
    positions = {name_key(name): position for position, name in enumerate(sold.tolist())}
    found = np.array([positions.get(name_key(name), -1) for name in listed.tolist()], dtype=np.intp)
    return _labels(sold, of_sales, listed, codes, found)


def match_markets(variants: pd.Series, sales: pd.Series, dayfirst: bool | None) -> Labels:
    """Likewise for markets, which are also the same if they spell the same period. Periods go in time order."""
    of_sales, sold = _distinct(_like(sales, variants))
    with suppress(DataError):
        _, first, merged = np.unique(
            literal_periods(sold, dayfirst).asi8, return_index=True, return_inverse=True
        )
        of_sales, sold = np.append(merged, -1)[of_sales], sold.take(first)
    codes, listed = _distinct(variants)
    return _labels(sold, of_sales, listed, codes, match_keys(listed, sold, dayfirst=dayfirst))


def market_periods(markets: pd.Index, dayfirst: bool | None) -> pd.PeriodIndex | None:
    """The period of each market, if the markets are periods."""
    try:
        return parse_periods(markets, dayfirst=dayfirst)
    except AmbiguousDates:
        raise
    except DataError:
        return None


def with_aliases(models: pd.Series, sold: pd.Series, aliases: pd.DataFrame) -> tuple[pd.Series, str]:
    """The variants' models under the names that the sales use, and a note on what was renamed.

    The alias table's columns may have any names: the pair that fits the two tables best is used.
    """
    source = aliases.attrs["source"]
    keys = {name: [None if pd.isna(cell) else name_key(cell) for cell in aliases[name]] for name in aliases}
    codes, listed = pd.factorize(models)
    listed_keys = [name_key(name) for name in listed]
    here, there = set(listed_keys), {name_key(name) for name in sold.dropna().unique()}
    fit = {name: [sum(key in side for key in keys[name]) for side in (here, there)] for name in keys}
    old, new = max(permutations(keys, 2), key=lambda pair: fit[pair[0]][0] + fit[pair[1]][1])
    if not fit[old][0] or not fit[new][1]:
        raise DataError(
            f"{source} renames nothing. One column must name models as the variants do, such as "
            f"{listing(listed[:1])}, and another as the sales do, such as {listing(sold.iloc[:1])}."
        )
    renamed: dict[str, object] = {}
    for row, key, target in zip(aliases.index, keys[old], aliases[new], strict=True):
        if key is None or pd.isna(target):
            raise DataError(f"{place(aliases, [row])}: an alias needs both {old!r} and {new!r}.")
        if name_key(renamed.setdefault(key, target)) != name_key(target):
            raise DataError(
                f"{place(aliases, [row])}: {aliases[old][row]!r} is given two names, {renamed[key]!r} and "
                f"{target!r}. Keep one."
            )
    names = [label_text(renamed.get(key, name)) for key, name in zip(listed_keys, listed, strict=True)]
    note = f"{source}: {counted(len(here & set(renamed)), 'model')} renamed from {old!r} to {new!r}."
    return pd.Series(pd.Series([*names, None]).array.take(codes), index=models.index), note


def _like(sales: pd.Series, variants: pd.Series) -> pd.Series:
    return plain_labels(sales) if variants.dtype.kind == "i" else sales


def _distinct(cells: pd.Series) -> tuple[NDArray[np.intp], pd.Index]:
    """Each cell's position among the sorted names. Of a name's spellings, the commonest stands for all."""
    codes, spellings = pd.factorize(cells, sort=True)
    if spellings.dtype.kind != "O" or isinstance(spellings, pd.PeriodIndex):
        return codes, spellings
    keys = [name_key(spelling) for spelling in spellings.tolist()]
    if len(set(keys)) == len(keys):
        return codes, spellings
    commonest: dict[str, int] = {}
    for position in np.argsort(-np.bincount(codes[codes >= 0]), kind="stable").tolist():
        commonest.setdefault(keys[position], position)
    kept, merged = np.unique([commonest[key] for key in keys], return_inverse=True)
    return np.append(merged, -1)[codes], spellings.take(kept)


def _labels(
    sold: pd.Index,
    of_sales: NDArray[np.intp],
    listed: pd.Index,
    codes: NDArray[np.intp],
    found: NDArray[np.intp],
) -> Labels:
    absent = found < 0
    numbers = np.where(absent, len(sold) + np.cumsum(absent) - 1, found)
    return Labels(sold, listed[absent].tolist(), np.append(numbers, -1)[codes], of_sales)
