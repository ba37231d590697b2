"""How groups and formulas are read, and what is refused."""

import dataclasses

import formulaic
import numpy as np
import pandas as pd
import pytest

import sven_ppl as sv
from tests.groups.cases import GROUPS, clinic, features

TABLE = clinic()
NUMBERS = TABLE[[*"abcd", "age", "y"]]


def labels(formula, table=NUMBERS, **options):
    return sv.SpikeSlab.from_formula(formula, table, **options).labels.tolist()


@pytest.mark.parametrize(
    "right",
    [
        "a*b*c",
        "(a + b + c + d)**2 - a:b",
        ". - d",
        "a/b + c:d",
        "(a + b)*(c + d)",
        "1 + np.log(age) + I(a**2) + {a*b}",
        "center(a) + scale(b):c",
    ],
)
def test_terms_and_columns_are_those_of_formulaic(right):
    _, expected = formulaic.model_matrix(f"y ~ {right}", NUMBERS)
    design = sv.SpikeSlab.from_formula(f"y ~ {right}", NUMBERS).dataset.design
    np.testing.assert_allclose(design.matrix.columns(np.arange(design.shape[1])).T, expected.iloc[:, 1:])


def test_any_name_can_be_a_column():
    table = NUMBERS.set_axis(["Sepal.Length", "body mass", "class", "größe", "a:b", "yield"], axis=1)
    found = labels("yield ~ abs(Sepal.Length) + s(`body mass`) + I(class^2) + größe + log(`a:b`)", table)
    assert found == [
        "abs(Sepal.Length)",
        "body mass",
        "s(`body mass`)",
        "I(class ** 2)",
        "größe",
        "log(`a:b`)",
    ]


def test_a_full_stop_leaves_out_what_has_another_role():
    table = TABLE[["a", "b", "c", "sex", "ward", "died", "count", "y"]].assign(
        name=[f"p{i}" for i in range(120)]
    )
    with pytest.warns(sv.SvenWarning, match="Left out 'name'"):
        found = labels(
            "y ~ s(.) + always(b) + (1 | ward) + offset(c)",
            table.assign(count=table["count"] + 1),
            weights="count",
        )
    assert found == ["a", "s(a)", "sex", "died"]


def test_roles_give_the_model_that_their_arguments_do():
    by_formula = sv.SpikeSlab.from_formula(
        "count ~ a + b + always(sex + c) + offset(log(age)) + (1 | ward)", TABLE
    )
    by_hand = sv.SpikeSlab(
        TABLE[["a", "b"]],
        TABLE["count"],
        covariates=TABLE[["sex", "c"]],
        offset=np.log(TABLE["age"]),
        random=sv.Grouped(TABLE["ward"]),
    )
    ours, theirs = sv.exact(by_formula), sv.exact(by_hand)
    pd.testing.assert_series_equal(ours.covariate_coef(), theirs.covariate_coef())
    np.testing.assert_allclose(ours.predict(TABLE), theirs.predict(TABLE, offset=np.log(TABLE["age"])))


def test_survival_and_a_transformed_target():
    cox = sv.SpikeSlab.from_formula("Surv(time, site == 'west') ~ a + b", TABLE)
    by_hand = sv.SpikeSlab(TABLE[["a", "b"]], TABLE["time"], family="cox", event=TABLE["site"] == "west")
    assert cox.log_posterior(["a"]) == pytest.approx(by_hand.log_posterior(["a"]))
    np.testing.assert_allclose(
        sv.SpikeSlab.from_formula("log(time) ~ a", TABLE).dataset.y, np.log(TABLE["time"])
    )


def test_gaps_follow_the_policy():
    table = TABLE.assign(
        age=TABLE["age"].mask(TABLE.index < 3, -999), site=TABLE["site"].mask(TABLE.index == 5)
    )
    options = {"na_values": -999, "slab": sv.Ridge(1.0)}
    with pytest.raises(ValueError, match="missing value in column 'age', row 0"):
        sv.SpikeSlab.from_formula("y ~ s(age) + site", table, **options)
    with pytest.warns(sv.SvenWarning, match="Dropped 4 rows"):
        dropped = sv.SpikeSlab.from_formula("y ~ log(age) + site", table, missing="drop", **options)
    complete = sv.SpikeSlab.from_formula("y ~ log(age) + site", TABLE.drop([0, 1, 2, 5]), **options)
    assert dropped.log_posterior(dropped.labels) == pytest.approx(complete.log_posterior(dropped.labels))
    with pytest.warns(sv.SvenWarning, match="Imputed"):
        imputed = sv.exact(sv.SpikeSlab.from_formula("y ~ s(age) + site", table, missing="mean", **options))
    assert np.isfinite(imputed.predict(table)).all(axis=None)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + agee", "term 'agee' needs the column 'agee'.*nearest name is 'age'"),
        ("y ~ s(three)", r"term 's\(three\)' is a curve on 3 distinct values"),
        ("y ~ s(site)", r"term 's\(site\)' needs numbers"),
        ("y ~ log(a)", r"term 'log\(a\)' is no finite number in \d+ rows"),
        ("y ~ C(a)", r"term 'C\(a\)' has no levels, or another in most rows"),
        ("y ~ poly(a, 500)", "from 1 to 20"),
        ("y ~ a^2", r"write I\(a\^2\)"),
        ("y ~ a - 1", "has an intercept"),
        ("y ~ (a | ward)", "Only random intercepts"),
        ("y ~ y + a", "is the target"),
        ("y ~ always(a)", "no term to select"),
        ("y ~ a + (b", "cannot be read"),
        ("y ~ a +", "cannot be read"),
        ("y ~ a b", "cannot be read"),
        ("a + b", "needs one ~"),
        ("~ a", "needs the target"),
        ("y ~ s(a):s(b):s(c)", r"s\(a\):s\(b\):s\(c\)' has \d+ columns, and the limit"),
    ],
)
def test_a_wrong_formula_is_refused_by_name(formula, message):
    with pytest.raises(ValueError, match=message):
        sv.SpikeSlab.from_formula(formula, TABLE.assign(three=TABLE["ward"] % 3))


def test_a_formula_past_the_limit_is_refused():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 1001))).add_prefix("x")
    with pytest.raises(ValueError, match=r"term '\.\*\*9' takes the formula past the limit of 100,000"):
        sv.SpikeSlab.from_formula("x0 ~ x1 + .**9", table)


CODE = [
    "open('{}', 'w')",
    "I(open('{}', 'w'))",
    "__import__('pathlib').Path('{}').touch()",
    "np.save('{}', a)",
    "a.to_csv('{}')",
    "I([open('{}', 'w') for i in a])",
    "poly(a, degree=open('{}', 'w'))",
    "log((lambda: open('{}', 'w'))())",
    "I(a.__class__)",
    "I(9**9**9**9)",
]


@pytest.mark.parametrize("code", CODE)
def test_a_formula_runs_no_code(code, tmp_path):
    code = code.format(tmp_path / "made")
    for formula in (f"y ~ {code}", f"{code} ~ a", f"y ~ a + always({code})", f"y ~ a + offset({code})"):
        with pytest.raises(ValueError, match=r"The (term|formula)"):
            sv.SpikeSlab.from_formula(formula, NUMBERS)
    assert not list(tmp_path.iterdir())


def test_a_saved_formula_runs_no_code(tmp_path):
    fit = sv.exact(sv.SpikeSlab.from_formula("y ~ a", NUMBERS))
    schema = fit._record.schema
    formula = dataclasses.replace(schema.formula, terms=[(f"I(open('{tmp_path / 'made'}', 'w'))",)])
    dataclasses.replace(fit, _record=fit._record._replace(schema=schema._replace(formula=formula))).save(
        tmp_path / "fit.nc"
    )
    with pytest.raises(ValueError, match="a formula may not"):
        sv.load(tmp_path / "fit.nc").predict(NUMBERS)
    assert not (tmp_path / "made").exists()


def test_every_way_to_give_groups_is_the_same():
    X = features(TABLE)
    dummies = ["site[north]", "site[south]", "site[west]"]
    by_series = pd.Series({"b": "ab", "a": "ab", "site": "place", "f": None})
    for groups in ({"ab": ["a", "b"], "place": "site"}, {"ab": ("b", "a"), "place": dummies}, by_series):
        model = sv.SpikeSlab(X, TABLE["y"], groups=groups)
        assert model.labels.tolist() == ["ab", "c", "d", "e", "f", "place", "sex[m]"]
        assert model.dataset.schema.labels[6] == "site[east]"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"one": ["a", "b"], "two": ["b", "c"]}}, "'one' and 'two' overlap: both have 'b'"),
        ({"groups": {"one": ["a", "sitte"]}}, "'one' has 'sitte'.*nearest name.*'site"),
        ({"groups": {"one": []}}, "'one' has no column"),
        ({"groups": {"c": ["a", "b"]}}, "'c' has the name of a column outside it"),
        ({"groups": [1, 1, 2]}, "has 3 entries, for 10 columns"),
        ({"groups": "factor"}, "groups must be a dict"),
        ({"groups": [["a", "b"], ["c", "d"]]}, "groups must be a dict"),
        ({"groups": GROUPS, "prior": sv.Determinantal()}, "cannot be used with groups"),
        ({"groups": "factors", "slab": sv.Ridge({"site[east]": 3.0})}, "differs among the levels of 'site'"),
    ],
)
def test_wrong_groups_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        sv.SpikeSlab(features(TABLE), TABLE["y"], **options)


def test_constant_columns_change_nothing():
    X = TABLE[list("abcdef")]
    with pytest.warns(sv.SvenWarning, match="probability 0 to 2 constant columns"):
        padded = sv.SpikeSlab(
            X.assign(k=1.0, m=2.0, n=3.0),
            TABLE["y"],
            groups=GROUPS | {"ab": ["a", "b", "k"], "mn": ["m", "n"]},
        )
    expected = sv.exact(sv.SpikeSlab(X, TABLE["y"], groups=GROUPS)).pip
    np.testing.assert_allclose(sv.exact(padded).pip, [*expected, 0.0], atol=1e-9)
