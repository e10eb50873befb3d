import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure


@pytest.fixture
def panel():
    """Synthetic monthly sales. DE is 0.3 BE + 0.7 SE, and gains 5 a month from 2009."""
    random, months = np.random.default_rng(0), pd.period_range("2006-01", "2010-12", freq="M")
    columns = {}
    for name in ("cars", "debt", "income"):
        wide = pd.DataFrame(20 + random.normal(size=(60, 5)), months, ["BE", "DK", "FI", "PL", "SE"])
        wide["DE"] = 0.3 * wide["BE"] + 0.7 * wide["SE"] + 5 * (months.year >= 2009) * (name == "cars")
        columns[name] = wide.stack()
    return pd.DataFrame(columns).rename_axis(["month", "country"]).reset_index().astype({"month": str})


@pytest.fixture
def germany():
    return {"unit": "country", "time": "month", "outcome": "cars", "treated": "DE", "start": "2009-01"}


@pytest.fixture
def shows_itself():
    """A check that a result has a summary in three forms, a table and a chart that can be drawn."""

    def check(result):
        summary = result.summary()
        assert repr(result) == str(summary) and "\x1b" not in str(summary)
        assert "<table>" in result._repr_html_() and r"\begin{tabular}" in summary.to_latex()
        assert isinstance(result.tidy(), pd.DataFrame) and len(result.tidy())
        figure = result.plot()
        assert isinstance(figure, Figure)
        figure.savefig(io.BytesIO(), format="png", dpi=20)

    return check
