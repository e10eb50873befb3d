"""pyblp's tables, under our names."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from demand.files import read_table
from demand.files.keys import label_text, plain_labels

_IDS = ("product_ids", "car_ids")


def flat_table(source: Any) -> Any:
    """A record array or a mapping as a DataFrame, with a matrix field `x` as columns x0, x1 and so on."""
    if isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    if not isinstance(source, Mapping):
        return source
    columns = {}
    for name, values in source.items():
        if np.ndim(values) != 2:
            columns[name] = values
        elif np.shape(values)[1] == 1 and not str(name).endswith(("instruments", "nodes")):
            columns[name] = np.asarray(values)[:, 0]
        else:
            columns |= {f"{name}{i}": column for i, column in enumerate(np.asarray(values).T)}
    return columns


def product_table(products: Any) -> pd.DataFrame:
    """One table, as from `read_table`, that serves as variants and as sales."""
    required, labels = ("market_ids", "prices", "shares"), ("market_ids", "firm_ids", *_IDS)
    table = read_table(flat_table(products), role="products", required=required, text=labels)
    if isinstance(products, str | os.PathLike):
        table = table.assign(**{name: plain_labels(table[name]) for name in labels if name in table})
    ours = {"market": table["market_ids"], "model": _models(table)}
    ours |= {"firm": table["firm_ids"]} if "firm_ids" in table else {}
    taken = {*ours, "variant", "price", "sales", "market_size", "date"}.intersection(table.columns)
    # `prices` must not stay: in a formula it would pass for an exogenous attribute.
    names = {name: f"{name}_original" for name in taken} | {"prices": "price", "shares": "sales"}
    return table.rename(columns=names).assign(**ours)


def _models(table: pd.DataFrame) -> pd.Series:
    """The product ids, with a count after any that repeats in a market; or else the products' positions."""
    ids = next((name for name in _IDS if name in table), None)
    if ids is None:
        return table.groupby("market_ids", dropna=False).cumcount() + 1
    market, product = pd.factorize(table["market_ids"])[0], pd.factorize(table[ids])[0]
    pairs = pd.Series(market * (len(table) + 1) + product, index=table.index)
    if pairs.is_unique:
        return table[ids]
    count = pairs.groupby(pairs).cumcount() + 1
    return table[ids].map(label_text) + (" #" + count.astype(str)).where(count > 1, "")
