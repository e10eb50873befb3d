"""Filling a window of one series from its own past and future, and from its companions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from demand.errors import DataError, listing
from policy.evaluation import timeline
from policy.evaluation.arguments import require_count
from policy.evaluation.series.kalman import first_guess, fit_by_em
from policy.evaluation.timeline import Window

_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Method:
    """How a window is filled."""

    season: int | None
    updates: int

    def __post_init__(self) -> None:
        require_count(1, updates=self.updates)
        if self.season is not None:
            require_count(2, season=self.season)


@dataclass(frozen=True, eq=False)
class Imputation:
    """The first series as the model sees it, with its window hidden."""

    paths: pd.DataFrame
    """Periods × filtered, smoothed, and the latter's standard error as a forecast of the observation."""
    level: np.ndarray
    """(periods,) The mean and seasonal pattern, which are fitted outside the state."""
    updates: int
    converged: bool


def window_mask(frame: pd.DataFrame, window: Window, name: str) -> np.ndarray:
    """Which periods are in the window, which must lie inside the data and follow some of it."""
    periods, (first, last) = frame.index, window
    if first is None:
        raise DataError(f"{name} needs a first period.")
    hidden = timeline.within(periods, first, last)
    overruns = last is not None and timeline.position(last, periods, last=True) >= len(periods)
    if not hidden.any() or hidden[0] or overruns:
        remedy = "It must lie inside, after the first period."
        raise timeline.outside(name, f"{first} to {last}", periods, repr(frame.columns[0]), remedy)
    if (empty := frame.iloc[:, 0][hidden].isna()).any():
        raise DataError(
            f"{frame.columns[0]!r} has no value for {empty.idxmax()}, in the window. Fill the gap."
        )
    return hidden


def impute(frame: pd.DataFrame, hidden: np.ndarray, method: Method) -> Imputation:
    """Fit periods × series without the first series' hidden periods."""
    observed = frame.to_numpy(float, copy=True)
    observed[hidden, 0] = np.nan
    needed = max(4 * observed.shape[1] + 6, 2 * (method.season or 0) + 1)
    short = (~np.isnan(observed)).sum(axis=0) < needed
    if short.any():
        raise DataError(f"{listing(frame.columns[short])} needs at least {needed} values outside the window.")
    level = _seasonal_pattern(observed, method.season)
    level += np.nanmean(observed - level, axis=0)
    spread = np.nanstd(observed - level, axis=0)
    if (flat := spread <= 1e-12 * np.nanmax(np.abs(observed), axis=0)).any():
        raise DataError(
            f"{listing(frame.columns[flat])} never changes, so there is nothing to model. Drop it."
        )
    standard = (observed - level) / spread
    pairs = np.argwhere(np.triu(pd.DataFrame(standard).corr().abs().to_numpy() > 1 - 1e-10, k=1))
    if len(pairs):
        raise DataError(f"{listing(frame.columns[pairs[0]])} are copies of one series. Drop one.")
    model, states, updates, converged = fit_by_em(first_guess(standard), standard, method.updates, _TOLERANCE)
    paths = {
        "filtered": level[:, 0] + spread[0] * states.filtered[1:, 0],
        "smoothed": level[:, 0] + spread[0] * states.smoothed[1:, 0],
        "smoothed_error": spread[0] * np.sqrt(states.covariances[1:, 0, 0] + model.observation_noise[0]),
    }
    return Imputation(pd.DataFrame(paths, frame.index), level[:, 0], updates, converged)


def _seasonal_pattern(observed: np.ndarray, season: int | None) -> np.ndarray:
    """(periods, series) A fixed pattern, from each season's mean change so that no trend leaks into it."""
    if season is None:
        return np.zeros_like(observed)
    seasons = np.arange(len(observed)) % season
    changes = pd.DataFrame(observed).diff().groupby(seasons).mean()
    if changes.isna().any(axis=None):
        raise DataError(
            "Some season is never seen right after the one before it. Give more data, or drop season."
        )
    return (changes - changes.mean()).cumsum().to_numpy()[seasons]
