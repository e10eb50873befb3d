"""The effect of interventions as time passes, from their coefficients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError, listing
from policy.evaluation import display, timeline
from policy.evaluation.arguments import require_count, require_positive
from policy.evaluation.series.shocks import Shock, as_shocks, decayed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FOR_GOOD = 20_000
_SHOWN = 36


def response(shocks: Shock | Sequence[Shock], params: Mapping[str, float] | pd.Series) -> Response:
    """The response that given coefficients imply, such as those printed in a paper.

    Its periods are as long as the one in which the first intervention's start is written.
    """
    listed = as_shocks(shocks)
    if not listed:
        raise DataError("Give at least one Pulse or Step.")
    terms = [term for shock in listed for term in (*shock.size_terms, *shock.decay_terms)]
    if lacking := [term for term in terms if term not in params]:
        raise DataError(f"params has no value for {listing(lacking)}. It needs {listing(terms, 20)}.")
    periods = timeline.read_timeline([listed[0].start])
    first = min(listed, key=lambda shock: timeline.position(shock.start, periods))
    return Response(listed, pd.Series(params, dtype=float), timeline.read_timeline([first.start]))


def effect_paths(shocks: Sequence[Shock], params: pd.Series, periods: pd.Index, count: int) -> pd.DataFrame:
    """Each intervention's effect in `count` periods, from the timeline's first."""
    paths = {
        shock.name: decayed(shock.inputs(periods, count), params[shock.decay_terms].to_numpy())
        @ params[shock.size_terms].to_numpy()
        for shock in shocks
    }
    return pd.DataFrame(paths, pd.RangeIndex(count))


@dataclass(frozen=True, eq=False, repr=False)
class Response(display.Result):
    """Effects by k, where k = 1 is the period in which the first intervention starts."""

    _shocks: tuple[Shock, ...]
    _params: pd.Series
    _periods: pd.Index

    def path(self, periods: int = _SHOWN) -> pd.DataFrame:
        """k × interventions: each one's effect."""
        require_count(1, periods=periods)
        first = min(timeline.position(shock.start, self._periods) for shock in self._shocks)
        paths = effect_paths(self._shocks, self._params, self._periods, first + periods)
        return paths.iloc[first:].set_axis(pd.RangeIndex(1, periods + 1, name="k"))

    def after(self, k: int) -> float:
        """The total effect in period k."""
        require_count(1, k=k)
        return float(self.path(k).iloc[-1].sum())

    def recovery(self, tolerance: float | None = None) -> float:
        """The first k from which the total effect stays below `tolerance`, or infinity if there is none.

        By default that is a twentieth of the largest effect.
        """
        size = np.abs(self.path(_FOR_GOOD).to_numpy().sum(axis=1))
        if tolerance is not None:
            require_positive(tolerance=tolerance)
        felt = np.flatnonzero(~(size < (size.max() / 20 if tolerance is None else tolerance)) & (size != 0))
        if not len(felt):
            return 1
        return np.inf if felt[-1] > _FOR_GOOD / 2 else int(felt[-1]) + 2

    def summary(self) -> Summary:
        path = self._with_total().loc[[1, 2, 3, 6, 9, 12, 18, 24, _SHOWN]]
        recovery = {
            "Under 5% of its peak from k =": "never" if np.isinf(self.recovery()) else self.recovery()
        }
        return display.summarise("Effect in period k", path, recovery)

    def tidy(self) -> pd.DataFrame:
        return self.path().rename_axis(columns="term").unstack().rename("effect").reset_index()

    def plot(self) -> Figure:
        figure, (axes,) = display.chart("Effect in period k")
        for name, path in self._with_total().items():
            display.draw(axes, path, name, None, marker=".")
        display.mark_zero(axes)
        return figure

    def _with_total(self) -> pd.DataFrame:
        path = self.path()
        return path.assign(**{"all together": path.sum(axis="columns")}) if path.shape[1] > 1 else path
