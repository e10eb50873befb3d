"""How well the variants' sales are recovered on real cars: against the truth in the US, and in the UK.

python scripts/validate.py [DATA]     # DATA holds us/ and uk/; the default is ../shared/data
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import demand
import policy

US_TERMS = "log(price) + gallons + power + footprint_ft2 + awd + hybrid + plug_in + diesel"
US_COLUMNS = {
    "gallons": "100 / mpg",
    "power": "hp / test_weight_lb",
    "hybrid": "powertrain == 'hev'",
    "plug_in": "powertrain in ['phev', 'bev']",
}


def united_states(folder: Path) -> None:
    data = demand.Data(folder / "variants.csv", folder / "sales.csv", derived=US_COLUMNS, missing="drop")
    instruments = "firm_sum(power) + firm_sum(footprint_ft2)"
    model = demand.Model(data, US_TERMS, absorb="market + firm + body", instruments=instruments)
    cars = model.data.variants.merge(pd.read_csv(folder / "true_sales.csv"))
    true = cars["true_sales"]

    def share(statistic: str, column: str | None = None, value: Any = None) -> dict[str, Any]:
        rows = cars if column is None else cars[cars[column] == value]
        where = "" if column is None else f"{column} == {value!r}"
        return {
            "statistic": statistic,
            "where": where,
            "value": np.average(rows[statistic], weights=rows["true_sales"]),
        }

    def by(column: str, *statistics: str) -> tuple[list[dict[str, Any]], list[str]]:
        """A total, and a term to match it, wherever three or more models offer the choice."""
        totals, terms = [], []
        for statistic in statistics:
            mixed = cars.groupby([column, "market", "model"])[statistic].nunique().gt(1).groupby(column).sum()
            chosen = mixed.index[mixed >= 3].tolist()
            chosen = chosen[len(chosen) == len(mixed) :]
            totals += [share(statistic, column, value) for value in chosen]
            terms += [f"{statistic}:I({column} == {value!r})" for value in chosen]
        return totals, terms

    four = [share(statistic) for statistic in ("awd", "hybrid", "plug_in", "diesel")]
    by_firm, firm_terms = by("firm", "hybrid", "plug_in")
    by_body, body_terms = by("body", "awd")
    incomes = {
        "utility": US_TERMS.replace("log(price)", "I(price / income)"),
        "consumers": demand.Lognormal(68_000, 75_000),
    }
    changes: dict[str, dict[str, Any]] = {
        "No totals": {},
        "Four totals": {"totals": four},
        "  and α / income": {"totals": four, **incomes},
        "  and random tastes for AWD and hybrids": {"totals": four, "random": "awd + hybrid"},
        "  and a nest by body": {"totals": four, "nest": "body"},
        "  and hybrid and plug-in shares by firm": {"totals": four + by_firm},
        "  and those, with a taste for each": {
            "totals": four + by_firm,
            "utility": " + ".join([US_TERMS, *firm_terms]),
        },
        "  and those, and AWD shares and tastes by body": {
            "totals": four + by_firm + by_body,
            "utility": " + ".join([US_TERMS, *firm_terms, *body_terms]),
        },
    }
    fits = {name: model.replace(**each).fit(steps=1) for name, each in changes.items()}
    rows = {}
    compared: dict[str, Any] = {**demand.fit_shortcuts(fits["No totals"]), **fits}
    for name, fit in compared.items():
        sales = fit.variant_sales()["sales"]
        rows[name] = {
            "misplaced %": 100 * (sales - true).abs().sum() / (2 * true.sum()),
            **{f"{each} %": 100 * np.average(cars[each], weights=sales) for each in ("diesel", "plug_in")},
            "lambda": fit.params.get("lambda"),
            "totals": len(changes.get(name, {}).get("totals", ())),
            "converged": fit.converged,
        }
    print(
        f"United States: the true shares are {four[3]['value']:.2%} diesel and {four[2]['value']:.2%} plug-in"
    )
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string(), end="\n\n")
    print(demand.compare({name: fits[name] for name in ("No totals", "Four totals")}), end="\n\n")


def united_kingdom(folder: Path) -> None:
    columns = {"diesel": "fuel == 'diesel'", "alternative": "fuel == 'other'"}
    data = demand.Data(folder / "variants.csv", folder / "sales.csv", derived=columns)
    model = demand.Model(
        data,
        "log(price) + co2 + litres + automatic + diesel + alternative",
        absorb="market + brand",
        instruments="firm_sum(co2) + firm_sum(litres)",
        taxes=policy.load_rules("uk-ved"),
    )
    with_totals = model.replace(totals=folder / "totals.csv")
    merged = data.collapse(["fuel", "litres", "automatic"])
    fits = {
        "no totals": model.fit(cluster="model"),
        "CO2 totals": with_totals.fit(cluster="model"),
        "merged": model.replace(data=merged).fit(cluster="model"),
        "merged, totals": with_totals.replace(data=merged).fit(cluster="model"),
    }
    print("United Kingdom; merged means one variant for each fuel, engine size and gearbox")
    print(demand.compare(fits), fits["CO2 totals"].summary(), sep="\n\n")
    shares = {}
    for name, fit in fits.items():
        sales, cars = fit.variant_sales()["sales"], fit.model.data.variants
        shares[name] = (
            100 * (sales * cars["diesel"]).groupby(cars["market"]).sum() / sales.groupby(cars["market"]).sum()
        )
        print(f"Anderson-Rubin set, {name}: {fit.price_confidence_set()}")
    print("\nPredicted diesel share, %", pd.DataFrame(shares).round(1).to_string(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "data", nargs="?", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data"
    )
    data_folder = parser.parse_args().data
    try:
        united_states(data_folder / "us")
        united_kingdom(data_folder / "uk")
    except demand.DataError as error:
        parser.error(str(error))
