import pandas as pd
import pyblp
import pytest

import demand

pyblp.options.verbose = False


@pytest.fixture(scope="session")
def market():
    """A synthetic market in which all consumers are alike."""
    return demand.generate(12, 60, 5, seed=1)


@pytest.fixture(scope="session")
def fit(market):
    return market.model().fit()


@pytest.fixture(scope="session")
def nevo():
    return pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION), pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION)
