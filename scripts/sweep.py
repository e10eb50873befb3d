"""Sweep the size of Japan's subsidy on the synthetic demo market, on this machine or on a Dask cluster."""

import argparse
from contextlib import ExitStack

import joblib

import policy
from demand.files import csv_text, write_atomic

GRID = {"subsidy.amount": range(0, 300_001, 25_000)}
SHOWN = [*GRID, "green_sales", "green_sales_change", "revenue(subsidy)", "revenue_change", "error"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pricing", choices=["fixed", "bertrand"], default="fixed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; all cores by default")
    parser.add_argument("--resume", help="a folder that keeps finished points")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument("--out", help="a CSV file for the whole table")
    arguments = parser.parse_args()

    fit = policy.demo_market().model().fit()
    with ExitStack() as cluster:
        if arguments.scheduler:
            from distributed import Client

            cluster.enter_context(Client(arguments.scheduler))
            cluster.enter_context(joblib.parallel_config(backend="dask"))
        table = policy.sweep(
            fit,
            policy.load_rules("japan-2012"),
            GRID,
            groups={"green": "eco_car"},
            pricing=arguments.pricing,
            n_jobs=arguments.jobs,
            resume=arguments.resume,
        )
    print("The data are synthetic. Changes are from the actual subsidy of 100,000 yen.")
    print(table[SHOWN].to_string(index=False, float_format="{:,.0f}".format))
    for warning in table.attrs["warnings"]:
        print("Warning:", warning)
    if arguments.out:
        write_atomic(arguments.out, csv_text(table))


if __name__ == "__main__":
    main()
