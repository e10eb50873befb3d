"""Numbers as people write them: with either decimal mark, thousands separators, signs and currencies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_MISSING = pa.array(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "null",
        "none",
        "<na>",
        "#n/a",
        "\\n",
        ".",
        "..",
        "...",
        "…",
        ":",
        "-",
        "--",
    ]
)
_TRUTH = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}
_NARROW = str.maketrans(
    {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("−–—", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"’": "'", "￥": "¥", "￡": "£"}
)
# Shift-JIS stores the yen sign where ASCII has the backslash.
_CURRENCY = r"(?:us|a|c|r)?\$|[€£¥₩₹₽₺円元\\]|usd|eur|gbp|jpy|chf|sek|nok|dkk|cny|cad|aud|kr\.?|zł"
_PARTS = (
    rf"^'?(?P<open>\(?)(?P<sign>[-+]?) ?(?P<before>{_CURRENCY}|) *(?P<inner>[-+(]?)"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?(?:e[-+]?\d+)?|inf|infinity) ?(?P<after>{_CURRENCY}|%|)"
    r"(?P<close>\)?)$"
)


def _grammar(decimal: str, thousands: str) -> str:
    western = rf"[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    mantissa = rf"(?:\d+|{western}|{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf"^(?:(?:{mantissa})(?:e[-+]?\d+)?|inf|infinity)$"


@dataclass(frozen=True)
class Numerals:
    """A column's distinct texts, read with each decimal mark. All arrays are (texts,)."""

    with_point: NDArray[np.float64]
    """NaN where the text is no number with that mark."""
    with_comma: NDArray[np.float64]
    blank: NDArray[np.bool_]
    """The text says that the value is missing."""
    units: frozenset[str] = frozenset()
    """The currency and per cent signs that were met."""

    @property
    def numeric(self) -> NDArray[np.bool_]:
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    @property
    def ambiguous(self) -> NDArray[np.bool_]:
        return (self.with_point < self.with_comma) | (self.with_point > self.with_comma)

    def needs(self, mark: str) -> NDArray[np.bool_]:
        """Which texts are numbers only with this decimal mark."""
        other = self.with_comma if mark == "." else self.with_point
        return self.numeric & np.isnan(other)


def read_numerals(texts: pd.Index) -> Numerals:
    """Read each distinct text as a number, with its sign, currency and thousands separators."""
    cells = pa.array(texts.to_numpy(object), pa.string())
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pa.array([text.translate(_NARROW) for text in texts.tolist()], pa.string())
    cells = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
    blank = _array(pc.is_in(cells, _MISSING))
    truth = pc.index_in(cells, pa.array(_TRUTH))
    cells = pc.coalesce(pa.array(_TRUTH.values()).take(truth), cells)
    if (plain := _plain_numerals(cells, blank)) is not None:
        return plain
    found = pc.extract_regex(cells, _PARTS)
    parts = {field.name: part for field, part in zip(found.type, found.flatten(), strict=True)}
    marks = pc.binary_join_element_wise(parts["open"], parts["sign"], parts["inner"], parts["close"], "")
    signs = pc.index_in(marks, pa.array(["", "+", "-", "()"]))
    scale = _array(pa.array([1.0, 1.0, -1.0, -1.0]).take(signs))
    scale = scale * np.where(_array(pc.fill_null(pc.equal(parts["after"], "%"), False)), 100, 1)
    units = {unit for side in ("before", "after") for unit in pc.unique(parts[side]).to_pylist() if unit}
    point, comma = (_magnitudes(parts["digits"], *pair) / scale for pair in (".,", ",."))
    return Numerals(point, comma, blank, frozenset(units))


def _plain_numerals(cells: pa.Array, blank: NDArray[np.bool_]) -> Numerals | None:
    """The quick way, for numbers as a program writes them."""
    try:
        values = _array(pc.cast(pc.if_else(blank, None, cells), pa.float64()))
    except pa.ArrowInvalid:
        return None
    pointed = _array(pc.match_substring(cells, ".")) & ~blank
    if pointed.any() and _array(pc.match_substring_regex(cells.filter(pointed), r"\.\d{3}$")).all():
        return None
    return Numerals(values, np.where(pointed, np.nan, values), blank)


def _magnitudes(digits: pa.Array, decimal: str, thousands: str) -> NDArray[np.float64]:
    valid = pc.if_else(pc.match_substring_regex(digits, _grammar(decimal, thousands)), digits, None)
    for mark, replacement in ((thousands, ""), ("'", ""), (" ", ""), (decimal, ".")):
        valid = pc.replace_substring(valid, mark, replacement)
    return _array(pc.cast(valid, pa.float64()))


def _array(values: pa.Array) -> NDArray[Any]:
    return values.to_numpy(zero_copy_only=False)
