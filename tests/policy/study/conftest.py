from pathlib import Path

import pytest
from click.testing import CliRunner

import demand
from policy.command import main

STUDY = """\
[data]
variants = "variants.csv"
sales = "sales.csv"

[model]
utility = "price + power + fuel_cost + awd + space"
instruments = "steel_cost + wage"

[groups]
green = "fuel_cost < 6"

[[scenario]]
name = "Bonus"

[[scenario.rule]]
name = "bonus"
kind = "subsidy"
when = "fuel_cost < 6"
amount = 1000
"""


@pytest.fixture(scope="session")
def market():
    return demand.generate(4, 30, 3, seed=1)


@pytest.fixture
def study(market, tmp_path):
    """Writes the market and a study beside it. Each pair of arguments replaces one text by another."""
    market.data.variants.drop(columns="market_size").to_csv(tmp_path / "variants.csv", index=False)
    market.data.sales.to_csv(tmp_path / "sales.csv", index=False)

    def write(*changes, more=""):
        text = STUDY
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        Path(tmp_path, "study.toml").write_text(text + more, encoding="utf-8")
        return tmp_path / "study.toml"

    return write


@pytest.fixture
def command():
    """Runs the command in this process. An exception that would be a traceback fails the test."""
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
