"""What a change in the law, the cars or their owners does to a fitted demand.

A scenario has two sides, the baseline and the reform. Each is a `catalogue` of variants, a `tariff` and the
same `buyers`. `equilibrium` finds the reform's prices and a `ledger` records what each side sells. The
`measures` add two ledgers up over a `grouping`, and an `Outcome` shows them.

Shapes are the core's, with N for the variants of one side and U for those of either side.
"""

from policy.scenarios.options import Emissions
from policy.scenarios.outcome import Outcome
from policy.scenarios.simulation import simulate

__all__ = ["Emissions", "Outcome", "simulate"]
