import ast
import subprocess
import sys
from pathlib import Path

import pytest

import demand
import policy

ROOT = Path(__file__).resolve().parents[1]


def imported_by(folder):
    """Every module that a package's files import, at the top or within a function."""
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module)
    return names


def loaded_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_demand_never_imports_policy():
    assert {name.partition(".")[0] for name in imported_by("demand")} & {"policy", "numpy"} == {"numpy"}


def test_the_numerical_core_imports_only_itself_and_array_libraries():
    foreign = {
        name.partition(".")[0] for name in imported_by("demand/core") if not name.startswith("demand.core")
    }
    assert foreign - sys.stdlib_module_names == {"numpy", "scipy", "threadpoolctl"}
    assert "pandas" not in loaded_after("import demand.core.derivatives, demand.core.search")


def test_the_packages_and_the_command_load_nothing_heavy_until_it_is_used():
    loaded = loaded_after("import demand, policy, policy.command")
    assert not loaded & {"numpy", "pandas", "scipy", "matplotlib", "pyblp", "linearmodels", "statsmodels"}


def test_no_module_runs_text_or_opens_a_pickled_file():
    for path in (*(ROOT / "demand").rglob("*.py"), *(ROOT / "policy").rglob("*.py")):
        calls = (
            node.func
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.Call)
        )
        names = {ast.unparse(call) for call in calls}
        assert not names & {"eval", "exec", "pickle.load", "pd.read_pickle", "joblib.load"}, path


@pytest.mark.parametrize("package", [demand, policy, policy.evaluation])
def test_every_public_name_exists_and_is_in_the_manual(package):
    manual = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in manual
