import numpy as np
import pandas as pd
import pyblp
import pytest
from linearmodels.iv import IV2SLS

import demand

TIGHT = pyblp.Iteration("squarem", {"atol": 1e-14})


def excluded(products):
    return [name for name in products if name.startswith("demand_instruments")]


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("cluster", [None, "city_ids"])
def test_logit_has_pyblps_estimates_errors_and_objective(nevo, steps, cluster):
    products = nevo[0].assign(clustering_ids=nevo[0]["city_ids"])
    kind = "clustered" if cluster else "robust"
    theirs = pyblp.Problem(pyblp.Formulation("prices", absorb="C(product_ids) + C(quarter)"), products).solve(
        method=f"{steps}s", se_type=kind, W_type=kind if steps == 2 else "robust"
    )
    model = demand.Model(
        demand.Data.from_pyblp(products), "price", absorb="model + quarter", instruments=excluded(products)
    )
    ours = model.fit(steps=steps, cluster=cluster)
    assert list(ours.params.index) == ["price"]
    assert (ours.params["price"], ours.std_errors["price"], ours.objective) == pytest.approx(
        (theirs.beta.item(), theirs.beta_se.item(), theirs.objective.item()), rel=1e-8
    )


def test_nevos_cereal_needs_no_start(nevo):
    products, agents = nevo
    model = demand.Model(
        demand.Data.from_pyblp(products),
        "price + (1 + sugar + mushy):(income + age) + price:(income + income_squared + child)",
        random="1 + price + sugar + mushy",
        consumers=agents,
        absorb="model",
        instruments=excluded(products),
    )
    fit = model.fit(steps=1)
    assert fit.converged
    assert fit.objective == pytest.approx(4.561514, abs=1e-6)
    assert (fit.params["price"], fit.std_errors["price"]) == pytest.approx((-62.7299, 14.8032), abs=1e-4)


def test_blps_automobiles_reach_pyblps_best_objective():
    products = pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION)
    model = demand.Model(
        demand.Data.from_pyblp(products),
        "hpwt + air + mpd + space + I(price / income)",
        random="1 + hpwt + air + mpd + space",
        consumers=pd.read_csv(pyblp.data.BLP_AGENTS_LOCATION),
        instruments=excluded(products),
    )
    fit = model.fit(steps=1)
    assert fit.converged
    assert fit.objective <= 358.26581  # pyblp 1.3 by BFGS from the paper's estimates


@pytest.mark.filterwarnings("ignore:The model may be under-identified")
@pytest.mark.parametrize("term", ["price", "log(price)"])
def test_with_models_as_nests_pyblp_has_the_same_utilities_elasticities_and_diversion(term):
    rule = pyblp.Integration("product", 3)
    made = demand.generate(
        2, 12, 3, utility=f"{term} + power + space", random="power + space", integration=rule
    )
    truth, cars = made.params, made.data.variants
    fit = made.model().fit("nls", fixed=truth)
    shares = fit.variant_sales()["sales"] / cars["market_size"]
    products = cars.assign(
        market_ids=cars["market"], nesting_ids=cars["model"], prices=cars["price"], shares=shares
    )
    theirs_term = term.replace("price", "prices")
    problem = pyblp.Problem(
        (pyblp.Formulation(f"1 + {theirs_term} + power + space"), pyblp.Formulation("0 + power + space")),
        products.assign(demand_instruments0=cars["wage"]),
        integration=rule,
    )
    theirs = problem.solve(
        np.diag(truth[["sd(power)", "sd(space)"]]),
        rho=1 - truth["lambda"],
        beta=truth[:4].to_numpy(),
        method="1s",
        optimization=pyblp.Optimization("return"),
        iteration=TIGHT,
    )
    np.testing.assert_allclose(theirs.xi.ravel(), made.true_sales["xi"], atol=1e-10)

    elasticities = theirs.compute_elasticities(market_id=1)
    np.testing.assert_allclose(fit.elasticities(1, by="variant"), elasticities, rtol=1e-8, atol=1e-12)
    diversion = fit.diversion(1, by="variant").to_numpy().copy()
    np.fill_diagonal(diversion, diversion[:, -1])  # pyblp keeps the outside good on the diagonal.
    slopes = theirs.compute_demand_jacobians(market_id=1)
    defined = np.diag(1 + slopes.sum(axis=0) / np.diag(slopes)) - slopes.T / np.diag(slopes)[:, None]
    np.testing.assert_allclose(diversion[:, :-1], defined, rtol=1e-8, atol=1e-12)
    if term == "price":  # pyblp 1.3 reads its Jacobian transposed, which is right only where it is symmetric.
        np.testing.assert_allclose(diversion[:, :-1], theirs.compute_diversion_ratios(market_id=1), rtol=1e-8)

    first = products[products["market"] == 1]
    for by in ("model", "awd"):
        ours = fit.elasticities(1, by=by)
        member = (first[by].to_numpy() == ours.index.to_numpy()[:, None]).astype(float)
        sold = member * first["shares"].to_numpy()
        np.testing.assert_allclose(
            ours, sold @ elasticities @ member.T / sold.sum(axis=1)[:, None], rtol=1e-8
        )
    assert fit.aggregate_elasticities()[1] == pytest.approx(
        np.average(elasticities.sum(axis=1), weights=first["shares"])
    )
    np.testing.assert_allclose(fit.own_elasticities()["elasticity"][:12], np.diag(fit.elasticities(1)))


def test_an_upper_nest_with_random_tastes_is_pyblps():
    rule = pyblp.Integration("product", 5)
    made = demand.generate(
        8, 32, 1, random="space", nest="segment", integration=rule, params={"sd(space)": 0.6}, xi_sd=0.1
    )
    model = made.model(instruments="steel_cost + wage + nest_sum(power) + local(space) + I(space ** 2)")
    ours, cars = model.fit(steps=1), made.data.variants
    products = cars.assign(
        market_ids=cars["market"], nesting_ids=cars["segment"], prices=cars["price"] / 1e4,
        shares=made.data.sales["sales"] / cars["market_size"],
        **{f"demand_instruments{k}": z for k, z in enumerate(model.instruments.to_numpy().T[5:])},
    )  # fmt: skip
    formulations = (
        pyblp.Formulation("1 + prices + power + fuel_cost + awd + space"),
        pyblp.Formulation("0 + space"),
    )
    theirs = pyblp.Problem(formulations, products, integration=rule).solve(
        0.5, rho=0.2, method="1s", optimization=pyblp.Optimization("bfgs", {"gtol": 1e-8}), iteration=TIGHT
    )
    names = ["lambda(segment)", "sd(space)"]
    np.testing.assert_allclose(
        ours.params[names], [1 - theirs.rho.item(), abs(theirs.sigma.item())], rtol=1e-5
    )
    np.testing.assert_allclose(
        ours.std_errors[names], [theirs.rho_se.item(), theirs.sigma_se.item()], rtol=1e-4
    )
    np.testing.assert_allclose(ours.elasticities(1), theirs.compute_elasticities(market_id=1), rtol=1e-4)


def test_nested_logit_on_european_cars_matches_pyblp_and_linearmodels(shared_data):
    cars = pd.read_stata(shared_data / "europe" / "cars1.dta", convert_categoricals=False).astype(
        {"qu": float, "pop": float, "princ": float}
    )
    cars = cars.assign(
        market=cars["country"].astype(str) + "-" + cars["year"].astype(str), market_size=cars["pop"] / 4
    )
    attributes = ["horsepower", "fuel", "width", "height"]
    cars = cars.assign(model=cars["co"], price=cars["princ"], sales=cars["qu"])
    keep = [
        "market",
        "model",
        "price",
        "sales",
        "market_size",
        "segment",
        "firm",
        "country",
        "year",
        *attributes,
    ]
    model = demand.Model(
        demand.Data(cars[keep], missing="drop"), " + ".join(["price", *attributes]), nest="segment",
        absorb="country + year + model",
        instruments="blp(1) + blp(horsepower) + nest_sum(1) + nest_sum(width)",
    )  # fmt: skip
    ours, table = model.fit(steps=1), model.data.variants
    z = model.instruments.drop(columns=attributes).reset_index(drop=True)
    shares = model.data.sales["sales"] / table["market_size"]
    products = table.assign(
        market_ids=table["market"], nesting_ids=table["segment"], prices=table["price"], shares=shares,
        **{f"demand_instruments{k}": z[name] for k, name in enumerate(z)},
    )  # fmt: skip
    effects = "C(country) + C(year) + C(model)"
    formulation = pyblp.Formulation(
        " + ".join(["prices", *attributes]), absorb=effects, absorb_options={"tol": 1e-13}
    )
    theirs = pyblp.Problem(formulation, products).solve(
        rho=0.5, method="1s", optimization=pyblp.Optimization("bfgs", {"gtol": 1e-7})
    )

    dummies = [
        pd.get_dummies(table[name], drop_first=True, prefix=name) for name in ("country", "year", "model")
    ]
    within = np.log(shares / shares.groupby([table["market"], table["segment"]]).transform("sum"))
    linear = IV2SLS(
        np.log(shares / (1 - shares.groupby(table["market"]).transform("sum"))),
        pd.concat([table[attributes].assign(one=1), *dummies], axis=1).astype(float),
        pd.DataFrame({"price": table["price"], "rho": within}),
        z,
    ).fit()
    mine = [
        ours.params["price"],
        1 - ours.params["lambda(segment)"],
        *ours.std_errors[["price", "lambda(segment)"]],
    ]
    np.testing.assert_allclose(
        mine, [*linear.params[["price", "rho"]], *linear.std_errors[["price", "rho"]]], rtol=1e-6
    )
    np.testing.assert_allclose(
        mine, [theirs.beta[0, 0], theirs.rho.item(), theirs.beta_se[0, 0], theirs.rho_se.item()], rtol=1e-6
    )


def test_instruments_from_rivals_are_pyblps():
    products = pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION).sort_values(["market_ids", "car_ids"])
    model = demand.Model(
        demand.Data.from_pyblp(products), "0 + price", instruments="blp(hpwt) + local(hpwt) + quadratic(hpwt)"
    )
    formulation = pyblp.Formulation("0 + hpwt")
    theirs = [pyblp.build_blp_instruments(formulation, products)] + [
        pyblp.build_differentiation_instruments(formulation, products, version)
        for version in ("local", "quadratic")
    ]
    ours = model.instruments.reset_index().astype({"model": int}).sort_values(["market", "model"])
    np.testing.assert_allclose(ours.iloc[:, 2:], np.hstack(theirs), atol=1e-10)
