"""Reading bracket tables. Every edge says which side it belongs to, and no value may fall between rows."""

from itertools import pairwise
from typing import Any

import numpy as np

from policy.rules import fields
from policy.rules.errors import RuleError, within
from policy.rules.law import Brackets, Range

EDGE_KEYS = ("above", "at_least", "up_to", "below")


def read_range(table: fields.Entry) -> Range:
    """The range that a table's edge keys describe."""
    edges = {key: fields.required(table, key, fields.number) for key in EDGE_KEYS if key in table}
    for one, other in (EDGE_KEYS[:2], EDGE_KEYS[2:]):
        if one in edges and other in edges:
            raise RuleError(f"give either {one!r} or {other!r}, not both.")
    found = Range(
        lower=edges.get("above", edges.get("at_least", -np.inf)),
        upper=edges.get("up_to", edges.get("below", np.inf)),
        holds_lower="at_least" in edges,
        holds_upper="up_to" in edges,
    )
    if found.cuts[0] >= found.cuts[1]:
        raise RuleError(f"no number is {found}. Check the order of the edges.")
    return found


def read_brackets(rows: Any) -> Brackets:
    """Rows in any order, checked for gaps and overlaps."""
    read = []
    for position, row in enumerate(fields.several(rows), 1):
        with within(f"row {position}"):
            table = fields.entry(row, (*EDGE_KEYS, "value"))
            read.append((read_range(table), fields.required(table, "value", fields.number)))
    if not read:
        raise RuleError("there are none. Write each as { above = 100, up_to = 120, value = 700 }.")
    ranges, values = zip(*sorted(read, key=lambda row: row[0].cuts), strict=True)
    for low, high in pairwise(ranges):
        if low.cuts[1] != high.cuts[0]:
            fault = "leave a gap" if low.cuts[1] < high.cuts[0] else "overlap"
            raise RuleError(
                f"the rows ({low}) and ({high}) {fault}. Follow up_to = x with above = x, "
                "or below = x with at_least = x."
            )
    return Brackets(ranges, values)
