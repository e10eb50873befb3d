"""What rules say of each variant, as tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from demand.files import match_keys
from policy.rules import spells
from policy.rules.errors import RuleError, within
from policy.rules.inputs import NAMING_COLUMNS, Table, buyer_table, declaration, periods_of, read_columns
from policy.rules.law import Law
from policy.rules.schedule import Schedule, scope
from policy.rules.steps import all_steps, columns_read, following, needed

MAX_ROWS = 50_000_000


def statement(law: Law, variants: Table, buyers: Table) -> pd.DataFrame:
    """Each rule's amount for each variant, and for each buyer too where the rules tell buyers apart."""
    buyers = _with_flags(law, buyers)
    if len(variants.frame) * len(buyers.frame) > MAX_ROWS:
        raise RuleError(
            f"Variants times buyers is over the limit of {MAX_ROWS:,}. Take one market at a time."
        )
    schedule = Schedule(law, variants, buyers)
    bill = schedule.at()
    frame = variants.frame[[key for key in NAMING_COLUMNS if key in variants.frame]]
    figures = {"price": schedule.price, **bill.amounts, "paid": bill.paid}
    if schedule.buyer_columns:
        rows, who = np.nonzero(_meet(variants.frame, buyers.frame))
        traits = {name: buyers.frame[name].to_numpy()[who] for name in schedule.buyer_columns}
        frame = frame.iloc[rows].reset_index(drop=True).assign(buyer=buyers.frame.index[who], **traits)
        figures = {name: each[rows, who] if each.ndim == 2 else each[rows] for name, each in figures.items()}
    table = pd.concat([frame, pd.DataFrame(figures, index=frame.index)], axis=1)
    table.attrs = {"notes": schedule.notes}
    return table


def derived_columns(law: Law, variants: Table) -> pd.DataFrame:
    """The derived columns that need no buyer. One that changes with the date is as its period begins."""
    steps = needed(all_steps(law, []), law.derived)

    def of_buyers(column: str) -> bool:
        declared = declaration(law, column)
        return declared.buyer if declared else column not in variants.frame and column != "date"

    barred = following(
        steps, (name for name, column in columns_read(law, steps).items() if of_buyers(column))
    )
    names = [name for name in law.derived if name not in barred]
    steps = needed(steps, names)
    columns, _ = read_columns(law, columns_read(law, steps), variants, buyer_table(None))
    dated = {name for name, versions in (*law.parameters.items(), *law.tables.items()) if len(versions) > 1}
    count = len(variants.frame)
    changing = count and any(dated & (step.names | step.calls) for step in steps.values())
    found: dict[str, np.ndarray] = {}
    for spell in reversed(spells.cut(law, periods_of(variants)) if changing else spells.whole(count)):
        values, functions = scope(law, spell, columns)
        for name, step in steps.items():
            with within(f"The derived column {name!r}"):
                values[name] = step(values, functions)
        for name in names:
            found.setdefault(name, np.empty(count, values[name].dtype))[spell.rows] = values[name]
    return pd.DataFrame(found, index=variants.frame.index)


def _with_flags(law: Law, buyers: Table) -> Table:
    """Each buyer both without and with every flag that only some hold, unless the table has it already."""
    frame = buyers.frame
    read = columns_read(law, all_steps(law, law.rules))
    for flag, share in law.buyer_shares.items():
        if flag in read and flag not in frame and 0 < share.value < 1:
            frame = frame.iloc[np.repeat(np.arange(len(frame)), 2)].assign(**{flag: [0, 1] * len(frame)})
    return buyer_table(frame)


def _meet(variants: pd.DataFrame, buyers: pd.DataFrame) -> np.ndarray:
    """Whether each buyer shops in each variant's market: (variants, buyers)."""
    if "market" not in variants or "market" not in buyers:
        return np.ones((len(variants), len(buyers)), dtype=bool)
    codes, markets = pd.factorize(variants["market"])
    meet = codes[:, None] == np.asarray(match_keys(buyers["market"], markets))
    if not (served := meet.any(axis=1)).all():
        raise RuleError(f"The buyers have no row for the market {str(markets[codes[served.argmin()]])!r}.")
    return meet
