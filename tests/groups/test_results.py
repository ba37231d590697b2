"""What a fit of groups answers, saves and shows."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sven_ppl as sv
from tests.groups.cases import GROUPS, clinic, features

TABLE = clinic(n=200)
FORMULA = "y ~ a*site + s(age) + poly(c, 2) + always(sex + scale(f)) + offset(b / 10)"


@pytest.fixture(scope="module")
def additive():
    return sv.exact(sv.SpikeSlab.from_formula(FORMULA, TABLE))


@pytest.fixture(scope="module")
def grouped():
    return sv.exact(sv.SpikeSlab(features(TABLE), TABLE["y"], groups=[GROUPS, "factors"]))


def test_probabilities_go_by_group_and_coefficients_by_column(grouped):
    assert grouped.pip.index.tolist() == ["ab", "cde", "f", "site", "sex"]
    assert grouped.groups["d"] == "cde"
    columns = pd.get_dummies(features(TABLE), prefix_sep="[").rename(
        columns=lambda name: name + "]" * ("[" in name)
    )
    by_hand = grouped.intercept() + columns.astype(float) @ grouped.coef()
    np.testing.assert_allclose(grouped.predict(TABLE)["mean"], by_hand)
    assert grouped.coef_intervals(features=["cde", "sex[m]"]).index.tolist() == ["c", "d", "e", "sex[m]"]
    assert ["ab"] in grouped.credible_sets()["features"].tolist()
    assert "4 levels" in str(grouped) and "site[south]" in str(grouped)


def test_groups_that_stand_in_for_each_other_share_a_set():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 12))
    X[:, 5] = X[:, 0] + 0.02 * rng.normal(size=100)
    fit = sv.exact(sv.SpikeSlab(X, X[:, 0] + X[:, 9] + rng.normal(size=100), groups=list("aaabbbcccddd")))
    assert fit.credible_sets()["features"].tolist() == [["a", "b"], ["d"]]


@pytest.mark.parametrize("options", [{}, {"family": "poisson"}, {"random": sv.Polygenic()}])
@pytest.mark.arviz
def test_exported_draws_agree_with_the_coefficients(options):
    fit = sv.exact(sv.SpikeSlab(features(TABLE), TABLE["count"], groups=[GROUPS, "factors"], **options))
    draws = fit.to_arviz(rows=5)["posterior"]
    assert draws["gamma"].dims[-1] == "feature" and draws["beta"].dims[-1] == "column"
    expected = fit.coef_intervals()
    beta = draws["beta"].sel(column=expected.index.tolist())
    np.testing.assert_allclose(beta.mean(["chain", "draw"]), expected["mean"], atol=0.015)
    np.testing.assert_allclose(beta.std(["chain", "draw"]), expected["sd"], atol=0.02)


def test_an_effect_is_the_change_in_the_prediction(additive):
    ages = [30.0, 45.0, 70.0]
    rows = TABLE.iloc[[0, 0, 0]].assign(age=ages)
    effect = additive.effect("s(age)", at=ages)
    np.testing.assert_allclose(np.diff(effect["mean"]), np.diff(additive.predict(rows)["mean"]), atol=1e-9)
    assert additive.effect("age", at=TABLE["age"])["mean"].mean() == pytest.approx(0, abs=1e-9)
    by_level = additive.coef_intervals(features=["site"])
    np.testing.assert_allclose(additive.effect("site"), by_level, atol=0.03)
    assert additive.effect("a:site").index.names == ["a", "site"]


def test_a_band_covers_a_true_curve():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, 500)
    fit = sv.fit(sv.SpikeSlab.from_formula("y ~ s(x)", {"x": x, "y": np.sin(x) + rng.normal(size=500) / 2}))
    band = fit.effect("x")
    truth = np.sin(band.index) - np.sin(x).mean()
    assert ((band["lower"] < truth) & (truth < band["upper"])).mean() > 0.9
    assert (band["upper"] - band["lower"]).median() < 0.3


def test_beyond_its_range_a_curve_is_a_line_and_warns(additive):
    edge = TABLE["age"].max()
    rows = TABLE.iloc[[0] * 4].assign(age=[edge - 1e-3, edge, edge + 10, edge + 30])
    with pytest.warns(sv.SvenWarning, match=r"beyond the training range of 's\(age\)', in up to 2 rows"):
        means = additive.predict(rows)["mean"]
    slopes = np.diff(means) / np.diff(rows["age"])
    np.testing.assert_allclose(slopes, slopes[0], rtol=1e-4)


def test_new_rows_are_coded_as_the_training_rows_were(additive):
    whole = additive.predict(TABLE)
    np.testing.assert_allclose(additive.predict(TABLE.iloc[7, ::-1]), whole.iloc[[7]])
    np.testing.assert_allclose(additive.predict(TABLE.iloc[7].to_dict()), whole.iloc[[7]])
    with pytest.raises(ValueError, match="needs the column 'age'"):
        additive.predict(TABLE.drop(columns="age"))
    with pytest.raises(ValueError, match="never saw: 'moon'"):
        additive.predict(TABLE.assign(site="moon"))
    with pytest.raises(ValueError, match="missing value"):
        additive.predict(TABLE.assign(age=np.nan))
    with pytest.raises(ValueError, match="must be a table"):
        additive.predict(np.zeros((2, 5)))


def test_a_saved_fit_is_whole(additive, grouped, tmp_path):
    mixed = sv.exact(
        sv.SpikeSlab.from_formula("y ~ bs(a, df=4) + site + (1 | ward)", TABLE, random=sv.Polygenic())
    )
    for fit in additive, grouped, mixed:
        fit.save(tmp_path / "fit.nc")
        loaded = sv.load(tmp_path / "fit.nc")
        assert str(loaded) == str(fit)
        pd.testing.assert_frame_equal(loaded.predict(TABLE), fit.predict(TABLE))
        pd.testing.assert_frame_equal(loaded.effect("site"), fit.effect("site"))


@pytest.mark.filterwarnings("ignore::sven_ppl.SvenWarning")
def test_a_sampler_resumes_only_the_same_groups(tmp_path):
    X = TABLE[list("abcdef")]
    model = sv.SpikeSlab(X, TABLE["y"], groups=GROUPS)
    sv.gibbs(model, steps=800).save(tmp_path / "fit.nc")
    assert sv.gibbs(model, steps=800, resume=sv.load(tmp_path / "fit.nc")).diagnostics["steps"] == 1600
    other = sv.SpikeSlab(X, TABLE["y"], groups={"ab": ["a", "b", "d"], "cde": ["c", "e"]})
    with pytest.raises(ValueError, match=r"(?i)another|different|not the"):
        sv.gibbs(other, steps=800, resume=sv.load(tmp_path / "fit.nc"))


def test_the_plot_has_a_panel_for_each_probable_term(additive):
    panels = sv.plot_effects(additive, terms=["age", "site", "a:site"], ax=Figure().add_subplot())
    assert [panel.get_xlabel() for panel in panels] == ["age", "site", "a"]
    np.testing.assert_allclose(panels[0].lines[-1].get_ydata(), additive.effect("age")["mean"])
    assert len(panels[2].get_legend().get_texts()) == 4


def test_genes_of_packed_markers_and_many_traits():
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (150, 24)).astype(float)
    genes = np.repeat(list("uvwxyz"), 4)
    Y = pd.DataFrame({"one": calls[:, 1] + rng.normal(size=150), "two": calls[:, 9] + rng.normal(size=150)})
    traits = sv.fit_traits(sv.Genotypes.from_array(calls), Y, groups=genes)
    np.testing.assert_allclose(
        traits["two"].pip, sv.fit(sv.SpikeSlab(calls, Y["two"], groups=genes)).pip, atol=1e-9
    )
    assert traits.signals()["feature"].tolist() == ["u", "w"]
    assert traits["one"].markers["pip"].iloc[:4].min() > 0.99
    selector = sv.SvenRegressor(groups=genes, method="exact").fit(calls, Y["two"])
    assert np.flatnonzero(selector.get_support()).tolist() == [8, 9, 10, 11]


def test_ratios_leave_out_the_columns_of_curves():
    patients = sv.datasets.simulate_cohort(n=200)
    fit = sv.exact(sv.SpikeSlab.from_formula("died ~ arm + s(bmi)", patients, family="binomial"))
    assert fit.ratios().index.tolist() == ["arm[control]", "arm[treated]", "bmi"]


def test_an_improbable_term_is_drawn_flat():
    patients = sv.datasets.simulate_cohort()
    fit = sv.exact(sv.SpikeSlab.from_formula("albumin ~ stage + site", patients))
    _, site = sv.plot_effects(fit, terms=["stage", "site"], ax=Figure().subplots())
    assert np.ptp(site.get_ylim()) > 50 * np.ptp(fit.effect("site")["mean"]) > 0
