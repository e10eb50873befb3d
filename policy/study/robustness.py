"""How far a study's results depend on the way they were estimated."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pandas as pd

from demand.comparison import compare
from demand.display import Table
from demand.errors import DataError
from demand.fit import Fit
from demand.shortcuts import Shortcut, fit_shortcuts
from policy.report.contents import Blocks
from policy.rules import RuleError
from policy.scenarios import Outcome, simulate
from policy.study.plan import Study

MAIN = "this study"


def other_fits(
    study: Study, fit: Fit, outcomes: Mapping[str, Outcome], progress: Callable[[str], None]
) -> Blocks:
    """The alternatives and the shortcuts beside the study's own fit: their policy effects, then estimates."""
    fits, failures = {MAIN: fit}, []
    for name, keys in study.alternatives.items():
        try:
            fits[name] = study.model.fit(**keys, progress=progress)
        except DataError as error:
            failures.append(f"There is no fit for {name}: {error}")
    shortcuts: Mapping[str, Shortcut] = {}
    if study.shortcuts:
        try:
            shortcuts = fit_shortcuts(fit)
        except DataError as error:
            failures.append(str(error))
    tables = []
    for title, scenario in study.scenarios.items():
        columns = {}
        for name, each in fits.items():
            try:
                options = {**scenario.options, "draws": 0}
                known = outcomes.get(title) if each is fit else None
                sales = (known or simulate(each, scenario.rules, **options)).sales(
                    study.exhibits.groups, None
                )
                columns[name] = sales.set_index("group")["percent"]
            except (DataError, RuleError) as error:
                failures += [f"There is no result for {title!r} under {name}: {error}"] * (each is not fit)
        if columns:
            frame = pd.DataFrame(columns).rename_axis("Cars").reset_index()
            tables.append(Table(f"{title}: the policy's effect on sales (%)", frame))
    own = tuple(f": {warning}" for warning in fit.warnings)
    estimates = compare({**fits, **shortcuts}).blocks
    return (*tables, *(each for each in estimates if not str(each).endswith(own)), *failures)


def profile(fit: Fit) -> Blocks:
    if "lambda" not in fit.params:
        return ("No model has two variants, so there is no λ.",)
    prices = [fit.model.parameters[p] for p in fit.model._utility.price_terms]
    table = fit.profile()[["lambda", "objective", *prices, "converged"]]
    estimate = fit.params["lambda"]
    sentence = (
        f"The other parameters are estimated again at each value. The fit has λ = {estimate:.3f} and an "
        f"objective of {fit.objective:,.2f}. Where the profile is flat, the data say little of λ."
    )
    return sentence, Table("", table)
