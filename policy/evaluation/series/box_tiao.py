"""Intervention analysis: what dated events did to one series (Box and Tiao, 1975)."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError, FitWarning, suggest
from demand.files import ReadOptions
from policy.evaluation import display
from policy.evaluation.arguments import require_count
from policy.evaluation.series.estimation import DEFAULT_ORDER, Estimate, Orders, estimate
from policy.evaluation.series.response import Response, effect_paths
from policy.evaluation.series.shocks import Shock, as_shocks
from policy.evaluation.tables import SeriesSource, logarithm, read_series, require_complete, several

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def intervention(
    series: SeriesSource,
    shocks: Shock | Sequence[Shock],
    *,
    order: Orders = DEFAULT_ORDER,
    seasonal: Orders | None = None,
    time: str | None = None,
    outcome: str | None = None,
    regressors: Sequence[str] = (),
    log: bool = False,
    drift: bool = False,
    options: ReadOptions | None = None,
) -> Intervention:
    """Estimate the effects of pulses and steps on a series with ARIMA noise, by exact maximum likelihood.

    `order` is (p, d, q) and `seasonal` (P, D, Q, s); an order given as a range is chosen by AIC. `regressors`
    are further columns of the table. With `log`, the model is for the outcome's logarithm. Noise that is not
    differenced has a constant, and `drift` gives one to noise that is.
    """
    listed = as_shocks(shocks)
    frame = read_series(series, time, outcome, several(regressors), options)
    require_complete(frame, "value", "Fill the gap, or keep only the periods on one side of it.")
    if log:
        frame[frame.columns[0]] = logarithm(frame.iloc[:, :1]).iloc[:, 0]
    fitted = estimate(frame, listed, order, seasonal, drift)
    if not fitted.peak.converged:
        warnings.warn("The intervention model did not converge. Simplify it.", FitWarning, stacklevel=2)
    return Intervention(fitted, listed, frame.iloc[:, 0], log)


@dataclass(frozen=True, eq=False, repr=False)
class Intervention(display.Result):
    """A fitted intervention model. Effects are in the units of the model: log points, with `log`."""

    _estimate: Estimate
    _shocks: tuple[Shock, ...]
    _modelled: pd.Series
    _log: bool

    @property
    def params(self) -> pd.Series:
        """By term: each shock's "name", "name.lag1" and "name.decay", regressors, then "ar1" or "sma1"."""
        return self._estimate.params

    @property
    def std_errors(self) -> pd.Series:
        """By term, from the curvature of the likelihood."""
        return self._estimate.std_errors

    @property
    def order(self) -> tuple[int, int, int]:
        """(p, d, q), as given or as chosen."""
        return self._estimate.noise.order

    @property
    def seasonal(self) -> tuple[int, int, int, int]:
        """(P, D, Q, s), as given or as chosen."""
        return self._estimate.noise.seasonal

    @property
    def candidates(self) -> pd.Series:
        """The AIC of each noise model that was in the running, best first."""
        return self._estimate.candidates

    @property
    def log_likelihood(self) -> float:
        """That of the differenced series."""
        return self._estimate.peak.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the noise's variance as a parameter."""
        return self._estimate.peak.aic

    @property
    def converged(self) -> bool:
        """Whether the search ended at a peak."""
        return self._estimate.peak.converged

    @property
    def residuals(self) -> pd.Series:
        """The one-step errors, scaled to a common variance."""
        residuals = self._estimate.peak.residuals
        return pd.Series(residuals, self._modelled.index[-len(residuals) :], name="residual")

    @property
    def effects(self) -> pd.DataFrame:
        """Periods × shocks: each one's effect."""
        periods = self._modelled.index
        return effect_paths(self._shocks, self.params, periods, len(periods)).set_axis(periods)

    def counterfactual(self, *names: str) -> pd.Series:
        """The series, in its own units, without the named shocks or else without all."""
        removed = self.effects[[shock.name for shock in self._named(names)]].sum(axis="columns")
        return self._levels(self._modelled - removed).rename("counterfactual")

    def response(self, *names: str) -> Response:
        """The effect k periods on and the time to recover, for the named shocks or else for all."""
        if not self._shocks:
            raise DataError("This model has no Pulse or Step to respond to.")
        return Response(self._named(names), self.params, self._modelled.index)

    def ljung_box(self, lags: int = 20) -> pd.Series:
        """The test that the residuals are white noise: its statistic, degrees of freedom and p-value."""
        from statsmodels.stats.diagnostic import acorr_ljungbox

        used = len(self._estimate.noise.terms)
        require_count(used + 1, lags=lags)
        if lags >= len(self.residuals):
            raise DataError(f"lags must be fewer than the {len(self.residuals)} residuals.")
        statistic, p_value = acorr_ljungbox(self.residuals.to_numpy(), [lags], model_df=used).iloc[0]
        return pd.Series({"statistic": statistic, "df": lags - used, "p_value": p_value})

    def summary(self) -> Summary:
        lags = min(max(20, len(self._estimate.noise.terms) + 1), len(self.residuals) - 1)
        p_value, notes = self.ljung_box(lags)["p_value"], list(self._estimate.notes)
        if p_value < 0.05:
            notes.append(
                "The residuals are autocorrelated, so the standard errors may mislead. Try other orders."
            )
        return display.summarise(
            f"Interventions in {'log ' * self._log}{self._modelled.name}, with {self._estimate.noise} noise",
            self.tidy().set_index("term"),
            {
                "Periods": f"{self._modelled.index[0]} to {self._modelled.index[-1]}",
                "Log-likelihood": f"{self.log_likelihood:.2f}",
                "AIC": f"{self.aic:.2f}",
                f"Ljung-Box p-value, {lags} lags": p_value,
                "Converged": self.converged,
            },
            notes=notes,
        )

    def tidy(self) -> pd.DataFrame:
        return display.coefficients(self.params, self.std_errors).reset_index()

    def plot(self) -> Figure:
        figure, (top, bottom) = display.chart(
            str(self._modelled.name), "Effects" + ", in log points" * self._log
        )
        display.draw(top, self.counterfactual(), "without the interventions", display.ACCENT, linewidth=1)
        display.draw(top, self._levels(self._modelled), "actual", linewidth=1)
        for name, path in self.effects.items():
            display.draw(bottom, path, name, None)
        return figure

    def _levels(self, modelled: pd.Series) -> pd.Series:
        return np.exp(modelled) if self._log else modelled

    def _named(self, names: Sequence[str]) -> tuple[Shock, ...]:
        known = {shock.name: shock for shock in self._shocks}
        for name in names:
            if name not in known:
                raise DataError(f"There is no shock called {name!r}. {suggest(name, known)}")
        return tuple(known[name] for name in dict.fromkeys(names or known))
