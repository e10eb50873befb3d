import pytest

import demand
import policy

BONUS = policy.Rules(
    {
        "currency": "EUR",
        "rule": [{"name": "bonus", "kind": "subsidy", "when": "fuel_cost < 6", "amount": 1000}],
    }
)


@pytest.fixture(scope="session")
def bonus():
    return BONUS


@pytest.fixture(scope="session")
def fit():
    incomes = demand.Lognormal(40_000, 20_000).types(5)
    market = demand.generate(
        4, 30, 3, utility="I(price / income) + power + fuel_cost + space", consumers=incomes
    )
    return market.model().fit()


@pytest.fixture(scope="session")
def outcome(fit):
    return policy.simulate(
        fit, BONUS, draws=10, emissions={"co2": "25 * fuel_cost", "mileage": 1e4, "lifetime": 10}
    )
