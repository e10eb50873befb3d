import pytest

import demand


@pytest.fixture(scope="module")
def odd(market):
    cars = market.data.variants.drop(columns="market_size").rename(columns={"power": "<b>R&D_50%"})
    return market.model(
        data=demand.Data(cars, market.data.sales), utility="price + `<b>R&D_50%` + space"
    ).fit()


def test_users_names_stay_text_in_every_form(odd):
    for shown in (odd.summary(), demand.compare({"\x1b[31m": odd})):
        assert "<b>R&D_50%" in str(shown) and "\x1b" not in str(shown)
        assert "&lt;b&gt;R&amp;D_50%" in shown._repr_html_() and "<b>" not in shown.to_html()
        assert r"R\&D\_50\%" in shown.to_latex() and shown.to_latex().isascii()


def test_a_comparison_has_errors_in_parentheses_and_the_usual_rows(market, fit):
    table = demand.compare([fit, market.model(absorb="market").fit("nls")])
    lines = str(table).splitlines()
    row = next(k for k, line in enumerate(lines) if line.startswith("awd"))
    assert float(lines[row].split()[1]) == pytest.approx(fit.params["awd"], rel=1e-3)
    assert float(lines[row + 1].split()[0].strip("()")) == pytest.approx(fit.std_errors["awd"], rel=1e-3)
    for label in ("N (models)", "Effects", "Hansen's J", "First-stage F: price"):
        assert any(line.startswith(label) for line in lines)
    assert all(rule in table.to_latex() for rule in (r"\toprule", r"\midrule", r"\bottomrule"))
