"""Estimate demand on the synthetic demo market, and ask what Japan's eco-car incentives did to it."""

import argparse

import policy

GROUPS = {"green": "eco_car", "diesel and plug-in": "diesel or plug_in"}
EMISSIONS = policy.Emissions(
    co2="(2620 if diesel else 2320) / fuel_economy",
    mileage=10_000,
    lifetime=13,
    outside_co2=190,
    carbon_price=10_000,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pricing", choices=["fixed", "bertrand"], default="fixed")
    parser.add_argument("--draws", type=int, default=0, help="for intervals; 200 is usual")
    parser.add_argument("--jobs", type=int, default=-1, help="processes for the draws")
    arguments = parser.parse_args()

    rules = policy.load_rules("japan-2012")
    # With your own files: demand.Model(demand.Data("variants.csv", "sales.csv"), utility, taxes=rules).
    fit = policy.demo_market().model().fit()
    print("The data are synthetic.", fit.summary(), sep="\n\n")

    outcome = policy.simulate(
        fit,
        rules.without("incentives"),
        arguments.pricing,
        emissions=EMISSIONS,
        draws=arguments.draws,
        n_jobs=arguments.jobs,
    )
    print(outcome.summary(GROUPS, by="fiscal_year"))

    cheaper = policy.simulate(fit, rules, change={"where": "hybrid", "price": "0.9 * price"})
    print("\nIf, instead, hybrids cost a tenth less:")
    print(cheaper.sales(GROUPS, by=None).round(1).to_string(index=False))


if __name__ == "__main__":
    main()
