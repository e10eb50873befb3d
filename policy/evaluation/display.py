"""How results show themselves: as text, and as charts that need no screen."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demand.files import terminal_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, ACCENT, SECOND, FAINT = "#222222", "#0072b2", "#d55e00", "#b4b4b4"
_LONGEST_TABLE = 40


class Summary(str):
    """Text that a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)


class Result(ABC):
    """What every evaluation returns."""

    @abstractmethod
    def summary(self) -> Summary:
        """The findings and their caveats, as text."""

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The findings as a long table."""

    @abstractmethod
    def plot(self) -> Figure:
        """The findings as a chart."""

    def __repr__(self) -> str:
        return str(self.summary())


def summarise(title: str, *parts: pd.DataFrame | Mapping[str, Any], notes: Iterable[str] = ()) -> Summary:
    """A title, then tables and lists of named figures, then notes."""
    heading = terminal_text(title)
    blocks = [f"{heading}\n{'=' * len(heading)}"]
    blocks += [
        _table(part) if isinstance(part, pd.DataFrame) else _figures(part) for part in parts if len(part)
    ]
    if remarks := [f"Note: {terminal_text(note)}" for note in notes]:
        blocks.append("\n".join(remarks))
    return Summary("\n\n".join(blocks))


def coefficients(estimates: pd.Series, std_errors: pd.Series) -> pd.DataFrame:
    """Estimates with their errors, normal p-values and 95% intervals."""
    from scipy.special import ndtr, ndtri

    margin = ndtri(0.975) * std_errors
    return pd.DataFrame(
        {
            "estimate": estimates,
            "std_error": std_errors,
            "p_value": 2 * ndtr(-(estimates / std_errors).abs()),
            "lower": estimates - margin,
            "upper": estimates + margin,
        }
    )


def shown(value: Any) -> str:
    """A number to four digits, with large ones in full; anything else as inert text."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return terminal_text(value)
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e15 else f"{value + 0.0:.4g}"


def chart(*titles: str) -> tuple[Figure, list[Axes]]:
    """A figure with one panel for each title, top to bottom."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 1.2 + 3 * len(titles)), layout="constrained")
    panels = list(figure.subplots(len(titles), squeeze=False)[:, 0])
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(caption(title), loc="left", fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
        axes.yaxis.set_major_formatter(lambda value, _: f"{round(value, 12) + 0.0:,.12g}")
    return figure, panels


def draw(axes: Axes, series: pd.Series, label: Any = None, color: str | None = INK, **style: Any) -> None:
    """A line over time, entered in the legend if it has a label."""
    from matplotlib.ticker import MaxNLocator

    name = None if label is None else caption(label)
    axes.plot(moments(series.index), series.to_numpy(), label=name, color=color, **style)
    if series.index.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if name is not None:
        axes.legend(frameon=False, fontsize=9)


def draw_bars(axes: Axes, values: pd.Series) -> None:
    """One labelled bar for each value."""
    bars = axes.bar(range(len(values)), values.to_numpy(), color=ACCENT)
    axes.bar_label(bars, [shown(value) for value in values], fontsize=8)
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(values) > 5 else {}
    axes.set_xticks(range(len(values)), [caption(name) for name in values.index], **slant)
    mark_zero(axes)


def mark_start(axes: Axes, periods: pd.Index) -> None:
    """A vertical line at the first of the periods."""
    axes.axvline(moments(periods)[0], color=FAINT, linestyle=":")


def mark_zero(axes: Axes) -> None:
    """A horizontal line at zero."""
    axes.axhline(0, color=FAINT, linewidth=0.8, zorder=0)


def moments(timeline: pd.Index) -> np.ndarray:
    """Periods as places on a chart's axis."""
    return (timeline.to_timestamp() if isinstance(timeline, pd.PeriodIndex) else timeline).to_numpy()


def caption(text: Any) -> str:
    """Text that matplotlib will not take for mathematics."""
    return terminal_text(text).replace("$", r"\$")


def _figures(figures: Mapping[str, Any]) -> str:
    names = [terminal_text(name) for name in figures]
    width = max(map(len, names))
    return "\n".join(
        f"{name:<{width}}  {shown(value)}" for name, value in zip(names, figures.values(), strict=True)
    )


def _table(table: pd.DataFrame) -> str:
    cells = table.astype(object).map(shown).rename(index=terminal_text, columns=terminal_text)
    corner = terminal_text(table.index.name or "")
    return cells.rename_axis(index=None, columns=corner).to_string(max_rows=_LONGEST_TABLE)
