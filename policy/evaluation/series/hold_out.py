"""Whether the state-space model fills a known window better than a plain AR(2) forecast does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError
from policy.evaluation import display
from policy.evaluation.series.imputation import Method, impute, window_mask
from policy.evaluation.timeline import Window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORTEST_HISTORY = 8


def hold_out(frame: pd.DataFrame, window: Window, method: Method) -> HoldOut:
    """Hide a window of the first series, and fill it three ways."""
    from statsmodels.tsa.ar_model import AutoReg

    hidden = window_mask(frame, window, "The hold-out")
    imputation, actual, first = impute(frame, hidden, method), frame.iloc[:, 0], int(hidden.argmax())
    history = (actual.to_numpy() - imputation.level)[:first]
    history = history[np.flatnonzero(np.isnan(history)).max(initial=-1) + 1 :]
    if len(history) < _SHORTEST_HISTORY:
        raise DataError(f"The AR(2) needs {_SHORTEST_HISTORY} values in a row before {frame.index[first]}.")
    forecast = AutoReg(history, lags=2).fit().forecast(int(hidden.sum())) + imputation.level[hidden]
    filled = imputation.paths[hidden]
    paths = {"actual": actual[hidden], "smoother": filled["smoothed"], "filter": filled["filtered"]}
    return HoldOut(pd.DataFrame(paths).assign(ar2=forecast), imputation.converged)


@dataclass(frozen=True, eq=False, repr=False)
class HoldOut(display.Result):
    """A known window and three estimates of it, in the units of the model: logs, with `log`."""

    _paths: pd.DataFrame
    converged: bool

    @property
    def rmse(self) -> pd.Series:
        """The root mean squared error of "smoother", "filter" and "ar2"."""
        errors = self._paths.drop(columns="actual").sub(self._paths["actual"], axis="index")
        return np.sqrt((errors**2).mean()).rename("rmse")

    def summary(self) -> Summary:
        title = f"Hold-out, {self._paths.index[0]} to {self._paths.index[-1]}"
        notes = [] if self.converged else ["EM did not converge. Raise updates."]
        return display.summarise(title, self.rmse.to_frame(), notes=notes)

    def tidy(self) -> pd.DataFrame:
        return self._paths.reset_index(names="period")

    def plot(self) -> Figure:
        figure, (axes,) = display.chart("A known window, hidden and filled")
        for name, path in self._paths.items():
            display.draw(axes, path, name, display.INK if name == "actual" else None, marker=".")
        return figure
