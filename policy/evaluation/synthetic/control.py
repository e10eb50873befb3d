"""The synthetic control of one treated unit: classic, or MSCM-T (Klößner and Pfeifer, 2014)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demand.display import Summary
from demand.errors import DataError, listing
from demand.files import ReadOptions
from policy.evaluation import display, timeline
from policy.evaluation.arguments import require_count
from policy.evaluation.synthetic.design import Design, Predictor, as_predictors
from policy.evaluation.synthetic.placebos import Placebos, Ranking, run_placebos
from policy.evaluation.synthetic.robustness import CrossValidation, LeaveOut, cross_validate, leave_out
from policy.evaluation.synthetic.search import Solution
from policy.evaluation.synthetic.weights import by_donor, fit_weights, gap_figures
from policy.evaluation.tables import PanelSource, outcome_names, read_panel, several
from policy.evaluation.timeline import When, Window

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def synthetic_control(
    panel: PanelSource,
    *,
    unit: str,
    time: str | Sequence[str],
    outcome: str | Sequence[str],
    treated: Any,
    start: When,
    donors: Sequence[Any] | None = None,
    predictors: Sequence[str | Predictor] | None = None,
    fit: Window = (None, None),
    end: When = None,
    seed: int = 0,
    effort: int = 1,
    options: ReadOptions | None = None,
) -> SyntheticControl:
    """Weigh the donors so that they track the treated unit before `start`, and compare the two afterwards.

    `panel` is a long table, or a list with one for each frequency; `time` then lists their period columns.
    The weights are fitted to the periods in `fit`, by default all before the start, and results stop at
    `end`. A predictor given by name is matched by its mean. `effort` multiplies the length of the search
    for predictor weights, which `seed` fixes.
    """
    require_count(seed=seed)
    require_count(1, effort=effort)
    outcomes = outcome_names(outcome)
    tables = read_panel(panel, unit, time, options)
    treated = tables.one_unit(outcomes[0], treated)
    pool = tuple(tables.donors(outcomes[0], [treated], donors))
    span = timeline.window(fit, "fit")
    return _fitted(
        Design(tables, outcomes, (treated,), pool, start, as_predictors(predictors), span, end, seed, effort)
    )


@dataclass(frozen=True, eq=False, repr=False)
class SyntheticControl(display.Result):
    """A fitted synthetic control. Its series are for `outcome`, the first one; `select` turns to another."""

    _design: Design
    _solution: Solution
    outcome: str
    _remarks: tuple[str, ...] = ()

    @property
    def weights(self) -> pd.Series:
        """Each donor's weight."""
        return by_donor(self._design, self._solution)

    @property
    def predictor_weights(self) -> pd.Series:
        """One set of predictor weights that yields the donor weights. Others often do too."""
        names = pd.Index([str(each) for each in self._design.predictors], name="predictor")
        return pd.Series(self._solution.predictor_weights, names, name="weight")

    @property
    def proved_optimal(self) -> bool:
        """Whether no predictor weights can fit better. Otherwise these are the best that the search found."""
        return self._solution.proved

    @property
    def actual(self) -> pd.Series:
        """The treated unit's outcome."""
        return self._paths["actual"]

    @property
    def synthetic(self) -> pd.Series:
        """The weighted donors' outcome."""
        return self._paths["synthetic"]

    @property
    def gaps(self) -> pd.Series:
        """Actual less synthetic, in every period. In a reversed treatment, synthetic less actual."""
        return self._paths["gap"]

    @property
    def mspe(self) -> float:
        """The mean squared gap over the periods of the fit, in the outcome's own units."""
        return float(self._figures["rmspe_before"] ** 2)

    @property
    def effect(self) -> float:
        """The mean gap from the start on, less the mean gap in the fit."""
        return float(self._figures["effect"])

    def effects(self, cycle: int = 0) -> pd.Series:
        """The gaps from the start on, each less that of its season in the last `cycle` periods before."""
        require_count(cycle=cycle)
        after = self._design.after(self.gaps.index)
        earlier = self.gaps[~after].to_numpy()
        if cycle > len(earlier):
            raise DataError(f"cycle is {cycle}, but only {len(earlier)} periods come before the start.")
        return (self.gaps[after] - (np.resize(earlier[-cycle:], after.sum()) if cycle else 0)).rename(
            "effect"
        )

    def balance(self) -> pd.DataFrame:
        """Each predictor's weight, and its mean for the treated unit, the synthetic one and the donors."""
        means = [self._design.predictor(each).mean(axis=0) for each in self._design.predictors]
        return self.predictor_weights.to_frame().assign(
            treated=[mean[0] for mean in means],
            synthetic=[mean[1:] @ self._solution.weights for mean in means],
            donors=[mean[1:].mean() for mean in means],
        )

    def select(self, outcome: str) -> SyntheticControl:
        """The same weights, applied to another outcome or to any other column."""
        self._design.outcome(outcome)
        return replace(self, outcome=outcome)

    def placebos(
        self,
        *,
        cutoff: float | None = None,
        error: str = "rmspe",
        alternative: str = "two-sided",
        end: When = None,
        include_treated: bool = False,
        n_jobs: int = 1,
    ) -> Placebos:
        """Treat each donor in turn, and rank the real effect up to `end` among theirs.

        A placebo whose `error` in the fit is over `cutoff` times the treated unit's is set aside. That error
        is the "rmspe", the "mspe" or the size of the "mean" gap. `alternative` is "two-sided", "greater" or
        "less". With `include_treated`, the treated unit joins the placebos' donors.
        """
        design = self._design if end is None else replace(self._design, end=end)
        ranking = Ranking(cutoff, error, alternative)
        return run_placebos(design, self.weights, self.outcome, ranking, include_treated, n_jobs)

    def placebo_in_time(self, start: When) -> SyntheticControl:
        """Refit with an earlier start, using nothing from the real one on. There should be no effect."""
        design = self._design.backdated(start)
        lost = [each for each in self._design.predictors if each not in design.predictors]
        remarks = (f"Left out, as they have no value before {start}: {listing(lost, 20)}.",) if lost else ()
        return replace(_fitted(design), outcome=self.outcome, _remarks=remarks)

    def placebo_outcome(self, outcome: str | Sequence[str]) -> SyntheticControl:
        """Refit to outcomes that the programme should not have moved."""
        return _fitted(replace(self._design, outcomes=outcome_names(outcome)))

    def cross_validate(
        self, starts: When | Sequence[When], *, end: When = None, n_jobs: int = 1
    ) -> CrossValidation:
        """Train before each of `starts`, and measure the error from there to `end` or the real start."""
        return cross_validate(self._design, several(starts), end, n_jobs)

    def leave_out(self, donors: Sequence[Any] | None = None, *, n_jobs: int = 1) -> LeaveOut:
        """Refit without each of these donors in turn, by default each one that has weight."""
        return leave_out(self._design, self.weights, self.outcome, donors, n_jobs)

    def reverse(self, unit: Any, programmes: Mapping[Any, When], *, end: When = None) -> SyntheticControl:
        """What a programme would have done in an untreated unit, judged by the units that had one.

        `programmes` gives each such unit's start. Their series are shifted to start when this one did.
        """
        if not isinstance(programmes, Mapping):
            raise DataError("programmes must give each unit's start, as in {'DE': '2009-01'}.")
        design, column = self._design, self._design.outcomes[0]
        untreated = design.panel.one_unit(column, unit)
        donors = design.panel.donors(column, [untreated], list(programmes))
        starts = {design.panel.one_unit(column, name): start for name, start in programmes.items()}
        end = design.end if end is None else end
        return _fitted(
            replace(design, treated=(untreated,), donors=tuple(donors), programmes=starts, end=end)
        )

    def summary(self) -> Summary:
        design, weights = self._design, self.weights
        kind = "Reversed treatment" if design.programmes else "Synthetic control"
        fits = pd.DataFrame({view.outcome: view._figures for view in self._views()}).T
        return display.summarise(
            f"{kind} for {design.treated[0]}, from {design.start}",
            weights[weights > 0].sort_values(ascending=False).to_frame(),
            fits.rename_axis("outcome"),
            self.balance(),
            notes=self.notes,
        )

    @property
    def notes(self) -> list[str]:
        """What to bear in mind."""
        notes = list(self._remarks)
        if self._solution.tied:
            notes.append("Other weights fit as well, and may give another effect. These are the most even.")
        if not self.proved_optimal:
            notes.append(
                "These weights are the best that the search found. Try another seed, or more effort."
            )
        if self._solution.excess > 2:
            notes.append("Matching the predictors more than doubles the error. Compare a fit without them.")
        frame = self._design.outcome(self.outcome)
        fitted = frame[self._design.fitted(frame.index)].to_numpy()
        beyond = (fitted[:, 0] > fitted[:, 1:].max(axis=1)) | (fitted[:, 0] < fitted[:, 1:].min(axis=1))
        if beyond.mean() > 0.5:
            notes.append(
                f"In {beyond.sum()} of {len(beyond)} fitted periods {self.outcome!r} lies beyond every "
                "donor's, so no weights can match it. Compare rates, such as sales per head."
            )
        return notes

    def tidy(self) -> pd.DataFrame:
        tables = {
            view.outcome: view._paths.assign(after=self._design.after(view.gaps.index)).reset_index(
                names="period"
            )
            for view in self._views()
        }
        return pd.concat(tables, names=["outcome"]).reset_index("outcome").reset_index(drop=True)

    def plot(self) -> Figure:
        views = self._views()
        figure, panels = display.chart(*(view.outcome for view in views))
        for axes, view in zip(panels, views, strict=True):
            display.draw(axes, view.actual, self._design.treated[0])
            display.draw(axes, view.synthetic, "synthetic", display.ACCENT, linestyle="--")
            display.mark_start(axes, view.effects().index)
        return figure

    @cached_property
    def _paths(self) -> pd.DataFrame:
        return self._design.paths(self.outcome, self.weights)

    @property
    def _figures(self) -> pd.Series:
        return gap_figures(self._design, self.gaps.to_frame()).iloc[0]

    def _views(self) -> list[SyntheticControl]:
        return [replace(self, outcome=name) for name in dict.fromkeys([self.outcome, *self._design.outcomes])]


def _fitted(design: Design) -> SyntheticControl:
    return SyntheticControl(design, fit_weights(design), design.outcomes[0])
