import pytest

import demand
import policy


@pytest.fixture(scope="session")
def market_fit():
    return demand.generate(2, 20, 3).model().fit()


@pytest.fixture(scope="session")
def feebate():
    bonus = {"name": "bonus", "kind": "subsidy", "amount": 1000, "when": "fuel_cost < limit"}
    malus = {"name": "malus", "kind": "tax", "amount": 0, "when": "fuel_cost > 7"}
    return policy.Rules({"parameters": {"limit": 6}, "rule": [bonus, malus]})
