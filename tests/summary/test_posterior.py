"""With the sample's own LD the posterior is that of the rows, and with a panel's it is the stated one."""

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpyro.infer import MCMC
from scipy import stats

import sven_ppl as sv
from benchmarks.summary import PEOPLE, region
from tests.cases import Chained
from tests.shared import shared
from tests.summary.studies import as_panel, markers_of, statistics_of, study

pytestmark = pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
from_summary = sv.SpikeSlab.from_summary
PRIORS = {
    "learned": {},
    "paper": {"learn": False},
    "g": {"slab": sv.GPrior(300.0)},
    "determinantal": {"prior": sv.Determinantal(), "learn": False},
    "custom": {"prior": Chained(9)},
}


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize("as_matrix", [True, False])
def test_the_samples_own_ld_gives_the_posterior_of_the_rows(name, as_matrix):
    _, X, y, _ = study(p=9, n=300, effects=[(2, 0.5), (7, -0.3)])
    X[:, 8] = X[:, 2] if name == "learned" else X[:, 8]
    table = statistics_of(X, y)
    raw = sv.SpikeSlab(X, y, **{"learn": True} | PRIORS[name])
    ld = np.corrcoef(X.T) if as_matrix else sv.Genotypes.from_array(X)
    model = from_summary(beta=table["beta"], se=table["se"], ld=ld, n=300, ld_samples="same", **PRIORS[name])
    found, expected = sv.exact(model), sv.exact(raw)
    np.testing.assert_allclose(found.pip, expected.pip, atol=1e-7)
    np.testing.assert_allclose(found.coef_intervals(), expected.coef_intervals(), atol=1e-7)
    assert model.log_posterior([1, 2, 7]) == pytest.approx(raw.log_posterior([1, 2, 7]), abs=1e-7)
    assert found.checks["passed"].all()


def test_under_a_panel_the_noise_is_widened_and_the_slab_is_not():
    table, _, _, panel = study()
    model = from_summary(table, ld=panel, prior=sv.Bernoulli(0.5), slab=sv.Ridge(40.0))
    n, features = 4000, [18, 20, 45]
    z = (table["z"] * np.sqrt(n / (table["z"] ** 2 + n - 2))).to_numpy()
    widening = 1 + (z**2).max() / 400
    nugget = model.dataset.design.nugget
    assert 15 / 400 <= nugget < 0.1
    R = (1 - nugget) * np.corrcoef(panel.to_numpy()[:, features].T) + nugget * np.eye(3)
    null, alternative = (stats.multivariate_normal(cov=widening * R + share * R @ R) for share in (0, n / 40))
    expected = alternative.logpdf(z[features]) - null.logpdf(z[features])
    assert model.log_posterior(table.index[features]) == pytest.approx(expected, abs=1e-3)
    matrix = from_summary(z=table["z"], ld=np.corrcoef(panel.to_numpy().T), n=n, ld_samples=400)
    assert matrix.log_posterior(["rs20"]) == pytest.approx(
        from_summary(table, ld=panel).log_posterior(["rs20"])
    )


@pytest.mark.parametrize("ld", ["panel", "matrix"])
def test_every_backend(ld):
    table, X, _, panel = study(p=12, effects=[(3, 0.15), (9, 0.1)])
    model = from_summary(table, ld=panel if ld == "panel" else np.corrcoef(X.T))
    truth = sv.exact(model)
    for backend in (sv.gibbs, sv.metropolis, sv.sven):
        np.testing.assert_allclose(backend(model).pip, truth.pip, atol=0.025)
    chain = MCMC(sv.AddDeleteSwap(model), num_warmup=20, num_samples=600, progress_bar=False)
    chain.run(jax.random.key(0))
    np.testing.assert_allclose(chain.get_samples()["gamma"].mean(axis=0), truth.pip, atol=0.1)


def test_a_wide_locus_is_that_of_its_rows():
    table, X, y, _ = study(p=2000, n=500, effects=[(100, 0.6), (1500, -0.5)])
    found = sv.fit(from_summary(table, ld=as_panel(X, markers_of(2000)), ld_samples="same"))
    expected = sv.fit(sv.SpikeSlab(X, y, learn=True))
    assert found.checks["passed"].all()
    np.testing.assert_allclose(found.pip, expected.pip, atol=0.05)


def test_a_strong_signal_makes_no_others_under_a_panel():
    table, _, _, panel = study(p=200, n=20_000, effects=[(50, 0.5)])
    R = np.corrcoef(panel.to_numpy().T)
    assert sv.fit(from_summary(table, ld=panel)).wam == ["rs50"]
    untold = sv.fit(from_summary(table, ld=R))
    assert untold.wam == ["rs50"] and "not the sample's own" in untold.checks.loc["ld", "message"]


def test_rare_markers_that_are_alike_in_the_panel_by_chance():
    """Dozens are, where a panel has a few carriers of each. Together they must not pass for signals."""
    one = region(np.load(shared("data/human_region.npz"))["X"].astype(float), seed=46)
    model = from_summary(z=one.z, ld=np.corrcoef(one.panel.T), n=PEOPLE, ld_samples=500)
    posterior = sv.fit(model, tolerance=0.03, budget=0.01)
    assert posterior.pip.sum() < 6 and posterior.pip.drop(one.causal).max() < 0.9


def test_prior_weights():
    table, X, _, _ = study(p=8, n=300, effects=[(2, 0.3)])
    weights = np.array([4, 1, 1, 0, 1, 1, 1, 7.0])
    options = {"ld": np.corrcoef(X.T), "slab": sv.Ridge(5.0)}
    found = from_summary(table.assign(score=weights), prior_weights="score", **options)
    plain = from_summary(table, **options)
    assert found.log_posterior(["rs0", "rs7"]) == pytest.approx(
        plain.log_posterior(["rs0", "rs7"]) + np.log(7)
    )
    assert sv.fit(found).pip["rs3"] == 0
    with pytest.raises(ValueError, match="none negative"):
        from_summary(table, prior_weights=-weights, **options)


@pytest.mark.arviz
def test_what_needs_rows_is_refused_and_the_rest_is_saved(tmp_path):
    table, _, _, panel = study()
    fitted = sv.fit(from_summary(table, ld=panel))
    fitted.save(tmp_path / "fit.nc")
    posterior = sv.load(tmp_path / "fit.nc")
    assert str(posterior) == str(fitted)
    pd.testing.assert_frame_equal(posterior.markers, fitted.markers, check_dtype=False)
    for asking in (
        lambda: fitted.predict(panel),
        lambda: fitted.predictive_draws(panel),
        lambda: fitted.to_arviz(rows="all"),
        lambda: sv.plot_residuals(fitted),
    ):
        with pytest.raises(ValueError, match="summary statistics have none"):
            asking()
    assert "beta" in fitted.to_arviz(draws=20).posterior
    constant = posterior.write_score(tmp_path / "effects")
    effects = pd.read_csv(tmp_path / "effects", sep="\t", index_col="ID")["BETA"]
    assert effects["rs20"] == pytest.approx(0.35, abs=0.06)
    scores = constant + panel.subset(markers=effects.index).to_numpy() @ effects
    np.testing.assert_allclose(posterior.predict(panel, interval=None)["mean"], scores, atol=1e-9)
    points = sv.plot_region(posterior, ax=Figure().add_subplot()).collections[-1].get_offsets()
    assert [0.021, posterior.pip["rs20"]] in points.tolist()
    unscaled = sv.fit(from_summary(table[["allele", "z", "n"]], ld=np.corrcoef(panel.to_numpy().T)))
    with pytest.raises(ValueError, match="for a standard deviation"):
        unscaled.write_score(tmp_path / "effects")


@pytest.mark.parametrize("ld_samples", [None, 500])
def test_the_flipped_allele_of_susier(ld_samples):
    table = pd.read_csv(shared("data/flipped_allele.csv.gz"), index_col="marker")
    options = {"z": table["z"], "ld": table.drop(columns="z"), "n": 10_000, "ld_samples": ld_samples}
    with pytest.warns(sv.SvenWarning, match="'rs7257375_A'.*flipped.*left out"):
        posterior = sv.fit(from_summary(**options))
    (members,) = posterior.credible_sets()["features"]
    assert "rs62111707_T" in members and posterior.pip["rs7257375_A"] == 0
    assert sv.plot_ld_check(posterior, ax=Figure().add_subplot()).texts[0].get_text() == "rs7257375_A"
    assert sv.fit(from_summary(**options, keep_suspects=True)).pip["rs7257375_A"] > 0.01
