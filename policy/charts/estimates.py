"""The estimates, on one scale."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demand.fit import Fit
from policy.charts.canvas import COLOURS, INK, canvas, label, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_TERMS = 25


def coefficients(fit: Fit, truth: pd.Series | None = None) -> Figure:
    """Each estimate and its 95% interval, times its term's spread so that units drop out. λ is as it stands.

    `truth` marks known values, such as a synthetic market's `params`. Of many terms, the largest are shown.
    """
    is_term = np.arange(len(fit.params)) < len(fit.model._utility.parameters)
    scale = pd.Series(np.where(is_term, fit.model._problem.scale, 1), fit.params.index)
    table = fit.tidy().set_index("term")[["estimate", "lower", "upper"]].mul(scale, axis=0)
    table = table.drop(index="1", errors="ignore")
    table = table[table["estimate"].abs().rank(ascending=False, method="first") <= _MAX_TERMS]
    height = max(3.7, 1.2 + 0.24 * len(table))
    figure, axes = canvas("Utility from one standard deviation of the term", height=height, grid="x")
    at = np.arange(len(table))
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.hlines(at, table["lower"], table["upper"], color=COLOURS[0], linewidth=1.6)
    handles: list[Any] = axes.plot(table["estimate"], at, "o", color=COLOURS[0], markersize=5)
    if truth is not None:
        known = (truth * scale).reindex(table.index)
        handles += axes.plot(known, at, "|", color=COLOURS[5], markersize=12, markeredgewidth=1.6)
    axes.set_yticks(at, [label(term) for term in table.index])
    axes.invert_yaxis()
    legend(figure, handles, ["Estimate and 95% interval", "True value"][: len(handles)])
    return figure
