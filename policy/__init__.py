"""Tax and subsidy law, and what it does to a fitted demand."""

from typing import TYPE_CHECKING

from demand.exports import lazy

if TYPE_CHECKING:
    from policy import evaluation
    from policy.rules import RuleError, Rules, load_rules, shipped_packs
else:
    __getattr__ = lazy(
        __name__,
        {
            "evaluation": "evaluation",
            "rules": "RuleError Rules load_rules shipped_packs",
        },
    )

__all__ = ["RuleError", "Rules", "evaluation", "load_rules", "shipped_packs"]


def __dir__() -> list[str]:
    return __all__
