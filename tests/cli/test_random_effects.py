"""Random effects and offsets on the command line give what Python gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv

PLINK = "fit g.bed --pheno p.csv --target y --method exact"


@pytest.fixture
def field(table):
    rng = np.random.default_rng(0)
    plots = rng.integers(8, size=60)
    more = {"plot": [f"{one:02d}" for one in plots], "east": rng.random(60), "north": rng.random(60)}
    return table.assign(**more, known=rng.normal(size=60), y=table["y"] + 2 * np.sin(plots))


@pytest.fixture
def mice(cli, study):
    calls, phenotypes = study
    phenotypes[::-1].to_csv("p.csv", index=False)
    return pd.DataFrame(calls, phenotypes["mouse"]), phenotypes["y"].to_numpy()


def assert_as_python(cli, options, new, posterior, predicted):
    found = cli(options, "--json --out results")
    np.testing.assert_allclose(list(found.pip.values()), posterior.pip, atol=1e-5)
    outcome = cli("predict results", new, "--out new.out.csv")
    assert outcome.status == 0, outcome.err
    np.testing.assert_allclose(
        pd.read_csv("new.out.csv")[["mean", "sd"]], predicted[["mean", "sd"]], atol=1e-4
    )
    return found.json


def test_groups_places_and_an_offset(cli, field):
    field[:50].to_csv("data.csv", index=False)
    field[50:].to_csv("new.csv", index=False)
    random = {"plot": sv.Grouped("plot"), "spatial": sv.Spatial(["east", "north"])}
    X = field.drop(columns=["y", "known"])
    posterior = sv.exact(sv.SpikeSlab(X[:50], field["y"][:50], random=random, offset=field["known"][:50]))
    options = "fit data.csv --target y --grouped plot --spatial east,north --offset known"
    predicted = posterior.predict(X[50:], offset=field["known"])
    answer = assert_as_python(cli, options, "new.csv --offset known", posterior, predicted)
    assert list(answer["pip"]) == list("abcde") and "share[plot]" in str(answer["hyperparameters"])
    effects = pd.read_csv("results/random_effects.csv", dtype={"label": str})
    assert sorted(effects.query("effect == 'plot'")["label"]) == sorted(set(field["plot"]))
    assert "Where the variance goes" in Path("results/report.html").read_text()
    assert "--offset" in cli("predict results new.csv").error
    field[50:].drop(columns="plot").to_csv("new.csv", index=False)
    assert "'plot'" in cli("predict results new.csv --offset 0").error


def test_polygenic(cli, mice):
    calls, y = mice
    posterior = sv.exact(sv.SpikeSlab(calls, y, random=sv.Polygenic()))
    assert_as_python(cli, f"{PLINK} --polygenic", "g.bed", posterior, posterior.predict(calls))


def test_one_chromosome_against_all(cli, mice):
    calls, y = mice
    own = calls.iloc[:, :4]
    posterior = sv.exact(sv.SpikeSlab(own, y, random=sv.Polygenic(calls)))
    options = f"{PLINK} --chr 1 --polygenic-from g.bed"
    assert_as_python(
        cli, options, "g.bed --polygenic-from g.bed", posterior, posterior.predict(own, random=calls)
    )


@pytest.mark.parametrize("has_ids", [True, False])
def test_kinship(cli, mice, has_ids):
    calls, y = mice
    root = np.random.default_rng(0).normal(size=(50, 20))
    K = pd.DataFrame(root @ root.T, calls.index, calls.index)
    written = K.iloc[::-1, ::-1] if has_ids else K
    np.savetxt("k.rel", written, delimiter="\t")
    if has_ids:
        Path("k.rel.id").write_text("".join(f"{one}\t{one}\n" for one in written.index))
    posterior = sv.exact(sv.SpikeSlab(calls, y, random=sv.Kernel(K)))
    assert_as_python(cli, f"{PLINK} --kinship k.rel", "g.bed", posterior, posterior.predict(calls))


def test_a_loco_file(cli, mice):
    calls, y = mice
    offsets = np.random.default_rng(0).normal(size=(2, 50))
    lines = [["FID_IID", *(calls.index + "_" + calls.index)], [1, *offsets[0]], [2, *offsets[1]]]
    Path("y.loco").write_text("".join(" ".join(map(str, line)) + " \n" for line in lines))
    assert "--chr" in cli(PLINK, "--offset y.loco").error
    posterior = sv.exact(sv.SpikeSlab(calls.iloc[:, 4:], y, offset=offsets[1]))
    options = "--chr 2 --offset y.loco"
    predicted = posterior.predict(calls.iloc[:, 4:], offset=offsets[1])
    assert_as_python(cli, f"{PLINK} {options}", f"g.bed {options}", posterior, predicted)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--grouped plto", "plot"),
        ("--grouped y", "target"),
        ("--spatial east,plot,nowhere", "nowhere"),
        ("--grouped plot --slab g", "g-prior"),
        ("--kinship absent.rel", "absent.rel"),
        ("--offset absent.loco", "genotypes"),
    ],
)
def test_refusals(fit, field, options, words):
    assert words in fit(field, options).error
