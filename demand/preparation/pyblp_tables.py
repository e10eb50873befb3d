"""pyblp's tables, under our names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from demand.files import read_table
from demand.files.keys import label_text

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
    """One table that serves as variants and as sales, with one variant for each product."""
    table = read_table(
        flat_table(products),
        role="products",
        required=("market_ids", "prices", "shares"),
        known=("firm_ids", *_IDS),
    )
    market = table["market_ids"]
    model = next((table[name] for name in _IDS if name in table), None)
    if model is None:
        model = table.groupby("market_ids", dropna=False).cumcount() + 1
    elif (keys := pd.DataFrame({"market": market, "model": model})).duplicated().any():
        occurrence = keys.groupby(["market", "model"], dropna=False).cumcount() + 1
        model = model.map(label_text) + (" #" + occurrence.astype(str)).where(occurrence > 1, "")
    ours = {"market": market, "model": model, "price": table["prices"], "sales": table["shares"]}
    ours |= {"firm": table["firm_ids"]} if "firm_ids" in table else {}
    taken = {*ours, "variant", "market_size"}
    # `prices` must go: in a formula it would pass for an exogenous attribute.
    rest = {
        f"{name}_original" if name.casefold() in taken else name: cells
        for name, cells in table.items()
        if name not in ("prices", "shares")
    }
    return pd.DataFrame(ours | rest)
