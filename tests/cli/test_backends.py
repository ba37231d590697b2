"""A backend is registered in one place, and is loaded only when it runs."""

import pytest

import sven_ppl as sv
from sven_ppl.support.backends import BACKENDS, Backend
from tests.cli.test_failures import start


@pytest.fixture
def calls(monkeypatch):
    """Registers the method "new", and collects the arguments that it is called with."""
    received = []

    def novel(model, *, chains=1, seed=0, threads=None, progress=None):
        received.append({"chains": chains, "seed": seed})
        return sv.exact(model)

    monkeypatch.setattr(sv, "novel", novel, raising=False)
    monkeypatch.setitem(BACKENDS, "new", Backend(function="novel", title="a new method", options=("chains",)))
    return received


def test_a_new_backend_is_in_the_help(cli, calls):
    fit_help = " ".join(cli("fit --help").out.split())
    assert "exact,new}" in fit_help and "gibbs, new: independent chains" in fit_help
    assert "gibbs: largest error" in fit_help
    assert "exact, new (default" in " ".join(cli("compare --help").out.split())


def test_a_new_backend_gets_its_options_and_no_others(cli, fit, table, calls):
    assert fit(table, "--method new --chains 3 --seed 5").json["method"] == "new"
    assert cli("compare data.csv --target y --methods sven,new --chains 2 --runs 2").status == 0
    assert calls == [{"chains": 3, "seed": 5}, {"chains": 2, "seed": 0}]
    refused = fit(table, "--method new --runs 2")
    assert refused.status == 2 and refused.error.endswith("Here you can give --chains.")


def test_a_new_backend_reaches_the_estimator(table, calls):
    regressor = sv.SvenRegressor(method="new", options={"chains": 3}, random_state=5)
    regressor.fit(table.drop(columns="y"), table["y"])
    assert calls == [{"chains": 3, "seed": 5}]


def modules_after(arguments):
    script = (
        "import sys, sven_ppl.cli; status = sven_ppl.cli.main(); print(status, *sys.modules, file=sys.stderr)"
    )
    with start(arguments, ("-c", script)) as process:
        _, said = process.communicate()
    status, *modules = said.splitlines()[-1].split()
    assert status == "0"
    return set(modules)


@pytest.mark.parametrize("arguments", ["--version", "fit --help"])
def test_help_loads_no_numerical_library(arguments):
    assert not {"numpy", "pandas", "numba", "jax"} & modules_after(arguments)


def test_a_command_loads_only_the_backend_that_it_runs(fit, table):
    fit(table)
    modules = modules_after("fit data.csv --target y --method exact")
    assert "sven_ppl.search.exact" in modules
    assert not {"sven_ppl.fit", "sven_ppl.search.sven", "sven_ppl.mcmc"} & modules
