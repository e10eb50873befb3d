import joblib
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import demand
import policy
from policy.sweeps.points import Evaluator

GREEN = {"green": "fuel_cost < 6"}
GRID = {"bonus.amount": range(0, 2001, 1000), "limit": [5.5, 6.0]}


@pytest.fixture(scope="module")
def serial(market_fit, feebate):
    return policy.sweep(market_fit, feebate, GRID, groups=GREEN, pricing="bertrand", n_jobs=1)


def test_each_row_is_the_scenario_at_its_point(market_fit, feebate, serial):
    assert serial[list(GRID)].to_numpy().tolist() == [[a, b] for a in (0, 1000, 2000) for b in (5.5, 6)]
    cars = policy.simulate(market_fit, feebate.replace({"bonus.amount": 2000}), "bertrand").variants
    green = cars["sales"][market_fit.model.data.variants["fuel_cost"] < 6].sum()
    assert serial.iloc[-1]["green_sales"] == pytest.approx(green)
    assert serial.iloc[-1]["revenue(bonus)"] == pytest.approx(-2000 * green)
    assert serial.attrs["warnings"] == market_fit.warnings


def test_a_grid_may_be_written_as_toml_reads_it(market_fit, feebate):
    grid = {"bonus": {"scale": {"from": 0, "to": 0.3, "step": 0.1}}}
    table = policy.sweep(market_fit, feebate, grid, by="market")
    assert table["bonus.scale"].tolist() == [0, 0, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3]
    assert table["market"].tolist() == [1, 2] * 4


def test_only_a_sweep_that_moves_no_price_anywhere_is_warned_of(market_fit, feebate):
    for amounts, warned in (([0, 500], False), ([0], True)):
        table = policy.sweep(market_fit, feebate, {"bonus.amount": amounts})
        assert table["warnings"].str.contains("moves no price").any() == warned


def test_processes_give_the_same_numbers_and_get_the_fit_once(market_fit, feebate, serial, monkeypatch):
    packed = []
    monkeypatch.setattr(Evaluator, "__getstate__", lambda self: packed.append(1) or vars(self), raising=False)
    table = policy.sweep(market_fit, feebate, GRID, groups=GREEN, pricing="bertrand", n_jobs=2)
    assert_frame_equal(table, serial, check_exact=True)
    assert len(packed) == 1


def test_a_dask_cluster_gives_the_same_numbers(market_fit, feebate, serial, monkeypatch):
    distributed = pytest.importorskip("distributed")
    # Dask finds its own address by opening a socket toward a public one. No process here may do so.
    monkeypatch.setattr(distributed.utils, "_get_ip", lambda *_, **__: "127.0.0.1")
    in_workers = "import distributed.utils\ndistributed.utils._get_ip = lambda *_, **__: '127.0.0.1'"
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", protocol="tcp://", preload=[in_workers],
        dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
    )  # fmt: skip
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        table = policy.sweep(market_fit, feebate, GRID, groups=GREEN, pricing="bertrand", n_jobs=-1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        scattered = client.run_on_scheduler(
            lambda dask_scheduler: sum(e["action"] == "scatter" for _, e in dask_scheduler.get_events("all"))
        )
    assert_frame_equal(table, serial, check_exact=True)
    assert len(executed) == 2
    assert sum(executed.values()) >= len(table)
    assert scattered == 1


def test_a_failed_point_is_recorded_and_loses_no_other(market_fit, feebate):
    with pytest.warns(demand.FitWarning, match="1 of 3 points failed"):
        table = policy.sweep(market_fit, feebate, {"bonus.amount": [500, "log(-power)", 700]})
    assert table["sales"].notna().tolist() == [True, False, True]
    assert "cannot be worked out" in table["error"][1]


def test_an_interrupted_sweep_resumes_and_reuses_nothing_stale(market_fit, feebate, serial, tmp_path):
    def run(fit=market_fit, rules=feebate, stop=None, **changes):
        def report(text):
            done.append(text)
            if len(done) == stop:
                raise KeyboardInterrupt

        done = []
        options = {"groups": GREEN, "pricing": "bertrand", "resume": tmp_path, "progress": report} | changes
        return policy.sweep(fit, rules, GRID, n_jobs=1, **options), len(done)

    with pytest.raises(KeyboardInterrupt):
        run(stop=4)
    damaged = next(tmp_path.iterdir())
    damaged.write_text(damaged.read_text().replace('"sales": ', '"sales": 1', 1))
    table, worked = run()
    assert worked == 3
    assert_frame_equal(table, serial, check_exact=True)
    assert run()[1] == 0
    assert run(pricing="fixed")[1] == run(groups={"green": "awd"})[1] == 6
    assert run(rules=feebate.replace({"malus.amount": 5}))[1] == run(market_fit.model.fit(steps=1))[1] == 6
    for price in (20_000, 21_000):
        pd.DataFrame({"like": ["model 1"], "price": price}).to_csv(tmp_path / "new.csv", index=False)
        assert run(add=tmp_path / "new.csv")[1] == 6


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"bonus.amont": [1, 2]}, {}, "amount"),
        ({"limit": []}, {}, "no values"),
        ({"limit": range(10**9)}, {}, "limit of"),
        ({"limit": [1]}, {"groups": {"green": "co2 < 1"}}, "The group 'green'"),
        ({"limit": [1]}, {"prising": "fixed"}, "Did you mean 'pricing'"),
    ],
)
def test_a_mistake_common_to_all_points_is_refused_at_once(market_fit, feebate, grid, options, message):
    with pytest.raises((demand.DataError, policy.RuleError), match=message):
        policy.sweep(market_fit, feebate, grid, **options)
