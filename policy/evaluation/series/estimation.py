"""From a series and its interventions to a checked, fitted Box-Tiao model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from demand.errors import DataError, listing
from policy.evaluation import timeline
from policy.evaluation.arguments import require_count
from policy.evaluation.series.arima import Likelihood, Maximum, Noise, maximise, standard_errors
from policy.evaluation.series.shocks import Shock, require_distinct
from policy.evaluation.tables import several

Orders: TypeAlias = Sequence[int | Iterable[int]]
"""ARIMA orders. One given as a range is chosen by AIC."""

DEFAULT_ORDER: Orders = (range(3), 1, range(3))
_ENOUGH_TO_CHOOSE = 50
_SPARE_PERIODS = 5


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model, with its terms named."""

    noise: Noise
    peak: Maximum
    params: pd.Series
    std_errors: pd.Series
    candidates: pd.Series
    """The AIC of each noise model tried."""
    notes: tuple[str, ...]


def estimate(
    frame: pd.DataFrame, shocks: Sequence[Shock], order: Orders, seasonal: Orders | None, drift: bool
) -> Estimate:
    """Fit the first column of a complete frame. The others are plain regressors."""
    noises, periods, name = _noises(order, seasonal), frame.index, repr(frame.columns[0])
    starts = [timeline.position(shock.start, periods) for shock in shocks]
    for shock, start in zip(shocks, starts, strict=True):
        if not 0 <= start < len(periods):
            raise timeline.outside(f"The start of {shock.name!r}", shock.start, periods, name, "Correct it.")
        if shock.decay and start + shock.delay + shock.lags + shock.decay >= len(periods):
            raise DataError(
                f"{name} ends in {periods[-1]}, too soon to show how {shock.name!r} decays. Drop its decay."
            )
    values, plain = frame.iloc[:, 0].to_numpy(), frame.iloc[:, 1:].to_numpy()
    inputs = tuple((shock.inputs(periods, len(periods)), int(shock.decay)) for shock in shocks)
    constant = drift or not (noises[0].order[1] or noises[0].seasonal[1])
    model = Likelihood(values, (*inputs, (plain, 0)), constant, noises[-1])
    sizes = [term for shock in shocks for term in shock.size_terms]
    sizes += [*frame.columns[1:], *["constant"] * constant]
    decays = [term for shock in shocks for term in shock.decay_terms]
    require_distinct([*sizes, *decays, *noises[-1].terms])
    _require_estimable(model, sizes, name)

    notes, candidates = [], pd.Series(dtype=float, name="aic")
    if len(noises) > 1:
        aics, sample = _compare(model, noises, min(starts, default=len(periods)))
        model = replace(model, noise=min(aics, key=aics.__getitem__))
        candidates = pd.Series({str(noise): aic for noise, aic in aics.items()}, name="aic").sort_values()
        notes.append(
            f"The noise has the lowest AIC of {len(aics)} models, on the data to {periods[sample - 1]}."
        )

    peak = maximise(model)
    terms = pd.Index([*model.noise.terms, *decays, *sizes], name="term")
    shown = [term for shock in shocks for term in (*shock.size_terms, *shock.decay_terms)]
    shown += [term for term in (*sizes, *model.noise.terms) if term not in shown]
    params = pd.Series(np.append(peak.shape, peak.sizes), terms, name="estimate")
    errors = pd.Series(standard_errors(model, peak), terms, name="std_error")
    if not peak.converged:
        notes.append("The search did not converge, so do not rely on these estimates. Simplify the model.")
    if edge := terms[: len(peak.shape)][peak.on_edge].tolist():
        notes.append(f"At a unit root, and so without a standard error: {listing(edge)}.")
    if swinging := [term for term in decays if term.endswith(".decay") and params[term] < -0.5]:
        notes.append(f"A negative decay makes the effect swing, and is probably noise: {listing(swinging)}.")
    if len(errors) and errors.isna().all():
        notes.append("The likelihood has no clear peak, so there are no standard errors. Drop a term.")
    return Estimate(model.noise, peak, params[shown], errors[shown], candidates, tuple(notes))


def _compare(model: Likelihood, noises: Sequence[Noise], calm: int) -> tuple[dict[Noise, float], int]:
    """Each noise's AIC, and the periods used: the `calm` ones before any shock if they suffice, or all."""
    earlier = model.noise.differenced(model.values[:calm])
    if len(earlier) >= _ENOUGH_TO_CHOOSE and np.ptp(earlier) > 0:
        model = replace(model, values=model.values[:calm], inputs=((model.inputs[-1][0][:calm], 0),))
    peaks = {noise: maximise(replace(model, noise=noise)) for noise in noises}
    # Roots on the unit circle often win on AIC by fitting one cycle of the sample.
    sound = [noise for noise, peak in peaks.items() if not peak.on_edge[: len(noise.terms)].any()]
    return {noise: peaks[noise].aic for noise in sound or noises}, len(model.values)


def _noises(order: Orders, seasonal: Orders | None) -> list[Noise]:
    plain, cyclic = several(order), [0, 0, 0, 0] if seasonal is None else several(seasonal)
    if len(plain) != 3 or len(cyclic) != 4:
        raise DataError("order must be (p, d, q), and seasonal (P, D, Q, s).")
    choices = [several(each) for each in (*plain, *cyclic)]
    for name, values in zip("pdqPDQs", choices, strict=True):
        if not values or (name in "dDs" and len(values) > 1):
            raise DataError(f"Give one value for {name}. AIC can choose only among values of p, q, P and Q.")
        for value in values:
            require_count(**{name: value})
    if choices[6][0] < 2 and any(any(values) for values in choices[3:6]):
        raise DataError("The last of seasonal must be the periods in a cycle, such as 12.")
    return [Noise(orders[:3], orders[3:]) for orders in product(*map(sorted, choices))]


def _require_estimable(model: Likelihood, terms: Sequence[str], name: str) -> None:
    noise, count = model.noise, model.blocks[-1].stop
    (p, d, q), (seasonal_p, seasonal_d, seasonal_q, cycle) = noise.order, noise.seasonal
    longest_lag = max(p, q) + cycle * max(seasonal_p, seasonal_q)
    needed = d + cycle * seasonal_d + max(count + len(terms), longest_lag) + _SPARE_PERIODS
    if len(model.values) < needed:
        raise DataError(
            f"{name} has {len(model.values)} periods, but this model needs {needed}. Simplify it."
        )
    # Unequal decays, so that two decaying shocks on one date are not taken for the same term.
    columns = model.columns(np.linspace(0.2, 0.4, count))
    lengths = np.linalg.norm(columns, axis=0)
    # With the outcome moved last, QR's diagonal is what each column adds to those before it.
    columns = np.roll(columns / np.where(lengths > 0, lengths, 1), -1, axis=1)
    novelty = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    if (novelty[:-1] < 1e-9).any():
        raise DataError(
            f"{terms[int((novelty < 1e-9).argmax())]!r} cannot be estimated: in the data it never "
            "changes, or is a combination of other terms. Drop it, or change its dates."
        )
    if novelty[-1] < 1e-11:
        raise DataError(f"{name} has no noise left once it is differenced and the terms are taken out.")
