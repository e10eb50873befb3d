"""Years, quarters, months and dates, in the ways that people spell them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from demand.errors import DataError

# English, German, French, Spanish and Italian, without accents. Any unambiguous start of a name counts.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio",
    "february februar fevrier febrero febbraio",
    "march marz maerz mrz mars marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018}
_YEAR = r"(?P<year>(?:18|19|20|21)\d\d)"
_ANY_YEAR = r"'?(?P<year>(?:18|19|20|21)?\d\d)"
_MONTH, _DAY, _NAME = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<name>[a-z]{3,10})"
_GAP = r"[-/., _]*"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?:[.,]00?| ?年)?",
        rf"{_YEAR}{_GAP}q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4]){_GAP}{_YEAR}",
        rf"{_YEAR}(?:[-/ _]|[- ]?m| ?年 ?){_MONTH}月?",
        # 2012.1 is left out: as a number, it may have been October.
        rf"{_YEAR}\.?(?P<month>\d\d)(?:\.0)?",
        rf"{_MONTH}[-/. ]{_YEAR}",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}\.?",
        rf"{_YEAR}[-/. 年] ?{_MONTH}[-/. 月] ?{_DAY}[日.]?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}",
        rf"{_DAY}\. ?{_MONTH}\. ?{_ANY_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_ANY_YEAR}",
    )
]
_CLOCK = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")


class AmbiguousDates(DataError):
    """The values are dates, but could be read day first or month first."""


def parse_periods(values: Iterable[Any], *, dayfirst: bool | None = None) -> pd.PeriodIndex:
    """The period that each value names. Dates a month, a quarter or a year apart stand for those periods."""
    cells = values if isinstance(values, pd.Series | pd.Index) else pd.Series(list(values))
    codes, distinct = pd.factorize(cells)
    if (codes < 0).any():
        raise DataError("A date is empty. Give every row a year, a quarter, a month or a date.")
    return _coarsened(literal_periods(distinct, dayfirst)).take(codes)


def literal_periods(values: Iterable[Any], dayfirst: bool | None) -> pd.PeriodIndex:
    """The period that each value names, where a date is just that day."""
    cells = list(values)
    if not cells:
        return pd.PeriodIndex([], freq="D")
    if all(isinstance(cell, pd.Period) and cell.freq == cells[0].freq for cell in cells):
        return pd.PeriodIndex(cells)
    fields = [_fields(cell) for cell in cells]
    if dayfirst is None:
        dayfirst = _day_comes_first(cells, fields)
    periods = [_period(cell, found, dayfirst) for cell, found in zip(cells, fields, strict=True)]
    for cell, period in zip(cells, periods, strict=True):
        if period.freq != periods[0].freq:
            raise DataError(
                f"{str(cells[0])!r} and {str(cell)!r} are periods of different lengths. "
                "Use only years, only quarters, only months or only dates."
            )
    return pd.PeriodIndex(periods)


def names_period(value: object) -> bool:
    """Whether the value, on its own, spells a period."""
    try:
        literal_periods([value], dayfirst=None)
    except DataError as error:
        return isinstance(error, AmbiguousDates)
    return True


def _fields(cell: Any) -> dict[str, int]:
    if isinstance(cell, date):
        return {"year": cell.year, "month": cell.month, "day": cell.day}
    letters = unicodedata.normalize("NFKD", str(cell).casefold())
    text = " ".join("".join(each for each in letters if not unicodedata.combining(each)).split())
    text = re.sub("[‐-―−]", "-", _CLOCK.sub("", text))
    text = re.sub(r"^([12])[,.' ](?=\d{3}$)", r"\1", text)  # A spreadsheet may show a year as 2,012.
    if era := re.match(f"({'|'.join(_ERAS)})(\\d\\d?|元)", text):
        text = f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            fields = {
                name: _month(part) if name == "name" else int(part)
                for name, part in found.groupdict().items()
            }
            if "name" in fields:
                fields["month"] = fields.pop("name")
            if fields["year"] < 100:
                fields["year"] += 1900 if fields["year"] >= 60 else 2000
            return fields
    raise _not_a_period(cell)


def _month(name: str) -> int:
    """The month's number, or 0 where the name is no month's."""
    fits = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if any(each.startswith(name) for each in names.split())
    ]
    return fits[0] if len(fits) == 1 else 0


def _day_comes_first(cells: list[Any], fields: list[dict[str, int]]) -> bool:
    pairs = [
        (str(cell), found["first"], found["second"])
        for cell, found in zip(cells, fields, strict=True)
        if "first" in found and found["first"] != found["second"]
    ]
    day_first = next((text for text, first, _ in pairs if first > 12), None)
    month_first = next((text for text, _, second in pairs if second > 12), None)
    if day_first and month_first and day_first != month_first:
        raise AmbiguousDates(
            f"{day_first!r} has the day first, but {month_first!r} the month. Write all dates as 2012-04-30."
        )
    if pairs and not day_first and not month_first:
        raise AmbiguousDates(
            f"The date {pairs[0][0]!r} is ambiguous: the day or the month may come first. "
            "Set dayfirst to true or false."
        )
    return day_first is not None


def _period(cell: Any, fields: dict[str, int], dayfirst: bool) -> pd.Period:
    if "first" in fields:
        day, month = ("first", "second") if dayfirst else ("second", "first")
        fields = {"year": fields["year"], "month": fields[month], "day": fields[day]}
    if "quarter" in fields:
        return pd.Period(**fields, freq="Q")
    try:
        start = date(fields["year"], fields.get("month", 1), fields.get("day", 1))
    except ValueError:
        raise _not_a_period(cell) from None
    return pd.Period(start, freq="D" if "day" in fields else "M" if "month" in fields else "Y")


def _not_a_period(cell: Any) -> DataError:
    return DataError(
        f"{str(cell)!r} is not a year, quarter, month or date. "
        "Write it as 2012, 2012Q2, 2012-04 or 2012-04-30."
    )


def _coarsened(periods: pd.PeriodIndex) -> pd.PeriodIndex:
    days = periods.unique()
    if periods.freqstr != "D" or len(days) < 2:
        return periods
    month_ends = (days.day == days.days_in_month).all()
    if not month_ends and days.day.nunique() > 1:
        return periods
    months = np.sort(days.asfreq("M").asi8)
    step = int(np.gcd.reduce(np.diff(months)))
    if step == 1:
        return periods.asfreq("M")
    # Dates a year apart in April may mean a fiscal year, so only the calendar's own edges are widened.
    if step in (3, 12) and (months[0] + month_ends) % step == 0:
        return periods.asfreq("Q" if step == 3 else "Y")
    return periods
