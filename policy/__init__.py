"""Tax and subsidy law, and what it does to a fitted demand."""

from typing import TYPE_CHECKING

from demand.exports import lazy

if TYPE_CHECKING:
    from policy import evaluation
    from policy.rules import RuleError, Rules, load_rules, shipped_packs
    from policy.scenarios import Emissions, Outcome, simulate
    from policy.shortcuts import compare_shortcuts
    from policy.sweeps import design, sweep
else:
    __getattr__ = lazy(
        __name__,
        {
            "evaluation": "evaluation",
            "rules": "RuleError Rules load_rules shipped_packs",
            "scenarios": "Emissions Outcome simulate",
            "shortcuts": "compare_shortcuts",
            "sweeps": "design sweep",
        },
    )

__all__ = [
    "Emissions",
    "Outcome",
    "RuleError",
    "Rules",
    "compare_shortcuts",
    "design",
    "evaluation",
    "load_rules",
    "shipped_packs",
    "simulate",
    "sweep",
]


def __dir__() -> list[str]:
    return __all__
