"""Find the subsidy that saves the most CO2 for each of some budgets, on the synthetic demo market."""

import argparse

import policy

CO2 = "(2620 if diesel else 2320) / fuel_economy"
BONUS = {
    "parameters": {"co2_limit": 100},
    "rule": [{"name": "bonus", "kind": "subsidy", "when": f"{CO2} <= co2_limit", "amount": 0}],
}
CHOOSE = {"bonus.amount": [0, 500_000], "co2_limit": [60, 140]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=float, nargs="+", default=[50e9, 200e9], help="in yen")
    parser.add_argument("--evaluations", type=int, default=150, help="scenarios for each budget")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; all cores by default")
    arguments = parser.parse_args()

    frontier = policy.design(
        policy.demo_market().model().fit(),
        policy.load_rules("japan-2012") + policy.Rules(BONUS),
        CHOOSE,
        maximise="co2_saved",
        budget=arguments.budgets,
        emissions={"co2": CO2, "mileage": 10_000, "lifetime": 13, "outside_co2": 190},
        evaluations=arguments.evaluations,
        n_jobs=arguments.jobs,
    )
    print("The data are synthetic. A bonus on top of the actual law, at its best for each net cost:")
    shown = ["budget", *CHOOSE, "cost", "net_co2_tonnes_change", "cost_per_tonne", "error"]
    print(frontier.reindex(columns=shown).to_string(index=False, float_format="{:,.0f}".format))
    for warning in frontier.attrs["warnings"]:
        print("Warning:", warning)


if __name__ == "__main__":
    main()
