"""Where a date falls among a series' periods.

A timeline is a pandas index: whole numbers for years and for plain counts such as days 1 to 91, and
periods otherwise. Its ticks number those periods, so that series of any frequency can be cut at one date.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from demand.errors import DataError
from demand.files import parse_periods

When: TypeAlias = Any
"""A year, quarter, month or date, in any spelling that the table reader knows."""
Window: TypeAlias = tuple[When, When]
"""A first and a last period, both included. None leaves that end open."""

_FIRST_YEAR = 1800
_DAYS_BETWEEN_MONTHS = 25


def read_timeline(values: Iterable[When], dayfirst: bool | None = None) -> pd.Index:
    """The period of each value."""
    cells = pd.Series(values if isinstance(values, pd.Series | pd.Index) else list(values))
    if cells.dtype.kind != "M":
        distinct = pd.to_numeric(pd.Series(cells.unique()).astype(str), errors="coerce")
        if (distinct % 1 == 0).all() and (distinct < _FIRST_YEAR).any():
            return pd.Index(pd.to_numeric(cells).to_numpy(np.int64))
    return _years_as_numbers(_working_days_as_months(parse_periods(cells, dayfirst=dayfirst)))


def grouped(timeline: pd.Index, frequency: str) -> pd.Index:
    """The year ("Y"), quarter ("Q") or month ("M") that holds each period."""
    if frequency not in ("Y", "Q", "M"):
        raise DataError(f"frequency must be 'Y', 'Q' or 'M', not {frequency!r}.")
    return _years_as_numbers(timeline.asfreq(frequency)) if isinstance(timeline, pd.PeriodIndex) else timeline


def window(value: Window | When, name: str) -> Window:
    """A user's window. A single period stands for itself: 2008 is all of that year."""
    if isinstance(value, range) and value and value.step == 1:
        return value[0], value[-1]
    if not isinstance(value, tuple | list | range):
        return value, value
    if len(value) != 2 or isinstance(value, range):
        raise DataError(f"{name} must be a first and a last period, such as ('2009-01', '2009-09').")
    return value[0], value[1]


def ticks(timeline: pd.Index) -> np.ndarray:
    """The number of each period."""
    if isinstance(timeline, pd.PeriodIndex):
        return timeline.asfreq(_frequency(timeline)).asi8
    return timeline.to_numpy(np.int64)


def tick(when: When, timeline: pd.Index, *, last: bool = False) -> int:
    """The number of the period in which `when` begins, or else ends."""
    moment = read_timeline([when])
    dated, frequency = isinstance(moment, pd.PeriodIndex), _frequency(timeline)
    if _counts(timeline) and not dated:
        return int(moment[0])
    if _counts(timeline) or _counts(moment):
        raise DataError(f"{str(when)!r} is not a period like {timeline[0]}. Write it as the data do.")
    period = moment[0] if dated else pd.Period(year=moment[0], freq="Y")
    if not isinstance(when, pd.Period) and period.freqstr[:2] == frequency[:2]:
        # Among fiscal quarters or years, "2009Q1" is the one that is printed so.
        period = pd.Period(str(period), frequency)
    period = period.asfreq(frequency, "end" if last else "start")
    return int(period.ordinal if isinstance(timeline, pd.PeriodIndex) else period.year)


def step(timeline: pd.Index) -> int:
    """The ticks from one period to the next: 7 for weekly dates."""
    return int(np.gcd.reduce(np.diff(ticks(timeline)))) or 1


def position(when: When, timeline: pd.Index, *, last: bool = False) -> int:
    """The place of `when` on an even timeline, continued both ways."""
    offset = tick(when, timeline, last=last) - int(ticks(timeline)[0])
    return offset // step(timeline) if last else -(-offset // step(timeline))


def before(timeline: pd.Index, start: When) -> np.ndarray:
    """Which periods are over by `start`. The one that holds it is not."""
    return ticks(timeline) < tick(start, timeline)


def within(timeline: pd.Index, first: When, last: When) -> np.ndarray:
    """Which periods overlap the window."""
    inside = np.ones(len(timeline), bool) if first is None else ~before(timeline, first)
    return inside if last is None else inside & (ticks(timeline) <= tick(last, timeline, last=True))


def require_even(timeline: pd.Index, subject: str) -> None:
    """Refuse a sorted timeline that skips a period."""
    numbers, spacing = ticks(timeline), step(timeline)
    skips = np.flatnonzero(np.diff(numbers) > spacing)
    if len(skips):
        lacking: Any = int(numbers[skips[0]]) + spacing
        if isinstance(timeline, pd.PeriodIndex):
            lacking = pd.Period(ordinal=lacking, freq=_frequency(timeline))
        raise DataError(
            f"{subject} has nothing for {lacking}: it skips from {timeline[skips[0]]} to "
            f"{timeline[skips[0] + 1]}. Fill the gap, or keep only the periods on one side of it."
        )


def outside(name: str, when: When, timeline: pd.Index, subject: str, remedy: str) -> DataError:
    """The error for a date that the data do not reach."""
    return DataError(
        f"{name}, {when}, does not fit the data: {subject} runs from {timeline[0]} to {timeline[-1]}. "
        f"{remedy}"
    )


def _counts(timeline: pd.Index) -> bool:
    return not isinstance(timeline, pd.PeriodIndex) and timeline[0] < _FIRST_YEAR


def _frequency(timeline: pd.Index) -> str:
    if not isinstance(timeline, pd.PeriodIndex):
        return "Y"
    # Dates such as each 1 April are evenly spaced in months, though not in days.
    if timeline.freqstr == "D" and timeline.nunique() > 1:
        month_ends = (timeline.day == timeline.days_in_month).all()
        if month_ends or timeline.day.nunique() == 1:
            return "M"
    return timeline.freqstr


def _working_days_as_months(periods: pd.PeriodIndex) -> pd.PeriodIndex:
    """Dates such as each month's last working day, which stand for their months."""
    days = periods.unique().sort_values()
    if periods.freqstr != "D" or _frequency(days) == "M":
        return periods
    spans = np.diff(days.asi8)
    monthly = len(set(spans)) > 1 and spans.min() >= _DAYS_BETWEEN_MONTHS and days.asfreq("M").is_unique
    return periods.asfreq("M") if monthly else periods


def _years_as_numbers(periods: pd.PeriodIndex) -> pd.Index:
    return pd.Index(periods.year.to_numpy(np.int64)) if periods.freqstr == "Y-DEC" else periods
