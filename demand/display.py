"""Tables and sentences as text, HTML or LaTeX. Whatever they hold is shown, never obeyed."""

from __future__ import annotations

import textwrap
import unicodedata
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from demand.files import latex_text, terminal_text

_WIDTH = 100
_SYMBOLS = str.maketrans(
    {
        "λ": r"$\lambda$",
        "ξ": r"$\xi$",
        "σ": r"$\sigma$",
        "±": r"$\pm$",
        "²": r"$^2$",
        "−": "-",
        "×": r"$\times$",
    }
)


def number(value: Any) -> str:
    """A cell's text: about four significant digits, and nothing for a gap."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not isinstance(value, float | np.floating):
        return "" if value is None or value is pd.NA else str(value)
    if np.isnan(value):
        return ""
    if 1000 <= abs(float(value)) < 1e15:
        return f"{value:,.0f}"
    return f"{value:#.4g}".removesuffix(".") if value else "0"


@dataclass(frozen=True)
class Table:
    """A titled frame, shown without its index. A rule is drawn above each row in `rules`."""

    title: str
    frame: pd.DataFrame
    labels: int = 1  # how many of the first columns are names, and so lie to the left
    rules: tuple[int, ...] = ()

    @property
    def _rows(self) -> list[list[str]]:
        """The header, then the body."""
        cells = self.frame.astype(object)
        cells.iloc[:, : self.labels] = cells.iloc[:, : self.labels].map(
            lambda cell: "" if pd.isna(cell) else str(cell)
        )
        return [[str(name) for name in cells], *([number(cell) for cell in row] for row in cells.to_numpy())]

    def __str__(self) -> str:
        rows = [[terminal_text(cell) for cell in row] for row in self._rows]
        widths = [max(map(_columns_taken, column)) for column in zip(*rows, strict=True)]
        rule, lines = "-" * (sum(widths) + 2 * len(widths) - 2), []
        for position, row in enumerate(rows):
            if position - 1 in (0, *self.rules):
                lines.append(rule)
            gaps = [" " * (width - _columns_taken(cell)) for cell, width in zip(row, widths, strict=True)]
            padded = (
                cell + gap if k < self.labels else gap + cell
                for k, (cell, gap) in enumerate(zip(row, gaps, strict=True))
            )
            lines.append("  ".join(padded).rstrip())
        return "\n".join([terminal_text(self.title)] * bool(self.title) + lines)

    def to_html(self) -> str:
        def line(row: list[str], tag: str, ruled: bool = False) -> str:
            style = ";border-top:1px solid #999" * ruled
            sides = ["left" if k < self.labels else "right" for k in range(len(row))]
            cells = (
                f'<{tag} style="text-align:{side}{style}">{escape(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        header, *body = self._rows
        caption = f"<caption>{escape(self.title)}</caption>" if self.title else ""
        rows = "\n".join(line(row, "td", position in self.rules) for position, row in enumerate(body))
        return f"<table>{caption}\n<thead>{line(header, 'th')}</thead>\n<tbody>\n{rows}\n</tbody></table>"

    def to_latex(self) -> str:
        """A tabular for the booktabs package."""
        rows = self._rows
        lines = [
            rf"\begin{{tabular}}{{{'l' * self.labels}{'r' * (len(rows[0]) - self.labels)}}}",
            r"\toprule",
        ]
        for position, row in enumerate(rows):
            if position - 1 in (0, *self.rules):
                lines.append(r"\midrule")
            lines.append(" & ".join(map(_latex, row)) + r" \\")
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


@dataclass(frozen=True, repr=False)
class Summary:
    """Tables and sentences under a title. It prints as text, and shows as HTML in a notebook."""

    title: str
    blocks: tuple[Table | str, ...]

    def __str__(self) -> str:
        parts = [f"{terminal_text(self.title)}\n{'=' * min(_columns_taken(self.title), _WIDTH)}"] * bool(
            self.title
        )
        for block in self.blocks:
            wrap = textwrap.TextWrapper(
                _WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
            )
            parts.append(str(block) if isinstance(block, Table) else wrap.fill(terminal_text(block)))
        return "\n\n".join(parts)

    __repr__ = __str__

    def to_html(self) -> str:
        blocks = (
            each.to_html() if isinstance(each, Table) else f"<p>{escape(each)}</p>" for each in self.blocks
        )
        return "\n".join([f"<h3>{escape(self.title)}</h3>"] * bool(self.title) + [*blocks])

    _repr_html_ = to_html

    def to_latex(self) -> str:
        """Tables for the booktabs package, and the sentences between them."""
        parts = [rf"\textbf{{{_latex(self.title)}}}"] * bool(self.title)
        for block in self.blocks:
            parts += [_latex(block.title)] if isinstance(block, Table) and block.title else []
            parts.append(block.to_latex() if isinstance(block, Table) else _latex(block))
        return "\n\n".join(parts) + "\n"


def _latex(text: str) -> str:
    return latex_text(text).translate(_SYMBOLS)


def _columns_taken(text: str) -> int:
    """Japanese characters take two columns of a terminal, and accents none."""
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else not unicodedata.combining(c) for c in text)
