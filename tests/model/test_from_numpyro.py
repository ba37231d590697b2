"""Users' own NumPyro functions."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import sparse

import sven_ppl as sv
from tests import direct
from tests.model.foreign_priors import Heredity, heredity

X, Y = direct.regression(30, 6)
X, Y = X.astype(np.float32).astype(float), Y.astype(np.float32).astype(float)
FRAME = pd.DataFrame(X, columns=list("abcdef"))
BERNOULLI = direct.bernoulli(0.25)


def in_plate(X):
    with numpyro.plate("features", X.shape[1]):
        return numpyro.sample("z", dist.Bernoulli(0.25))


def observe(X, y, gamma, *args, **options):
    numpyro.sample("obs", sv.MarginalLinear(X, gamma, *args, **options), obs=y)


def drawn(distribution, **options):
    return lambda X: numpyro.sample("z", distribution(X), **options)


DECLARATIONS = {
    "plate": (in_plate, BERNOULLI),
    "to_event": (drawn(lambda X: dist.Bernoulli(jnp.full(6, 0.25)).to_event(1)), BERNOULLI),
    "expand": (drawn(lambda X: dist.Bernoulli(0.25).expand([6])), BERNOULLI),
    "sample_shape": (drawn(lambda X: dist.Bernoulli(0.25), sample_shape=(6,)), BERNOULLI),
    "cast": (lambda X: in_plate(X).astype(bool), BERNOULLI),
    "ours": (drawn(sv.BetaBinomial(1, 2).distribution), direct.beta_binomial(1, 2)),
    "determinantal": (drawn(sv.Determinantal(0.1).distribution), direct.determinantal(0.1)),
    "opaque": (drawn(lambda X: Heredity(6)), heredity),
}


@pytest.mark.filterwarnings("error::sven_ppl.SvenWarning")
@pytest.mark.parametrize("form", ["numpy", "jax", "pandas", "sparse"])
@pytest.mark.parametrize("name", DECLARATIONS)
def test_the_model_is_the_function(name, form):
    declare, log_prior = DECLARATIONS[name]

    def function(X, y=None):
        gamma = declare(X)
        numpyro.deterministic("size", gamma.sum())
        observe(X, y, gamma, sv.GPrior(9))

    data = {
        "numpy": (X, Y),
        "jax": (jnp.asarray(X), jnp.asarray(Y)),
        "pandas": (FRAME, pd.Series(Y)),
        "sparse": (sparse.csr_array(X), Y),
    }[form]
    model = sv.SpikeSlab.from_numpyro(function, data[0], y=data[1])
    expected = pytest.approx(direct.Direct(X, Y, log_prior=log_prior, g=9)([0, 3]), abs=1e-4)
    assert model.log_posterior(model.labels[[0, 3]]) == expected
    assert (model.custom_prior is None) == (name != "opaque")
    one, empty = (
        log_density(function, data, {}, {"z": jnp.array(g)})[0] for g in ([1, 0, 0, 1, 0, 0], [0] * 6)
    )
    assert float(one - empty) == expected


@pytest.mark.filterwarnings("ignore:The fit is saturated")
def test_options_of_the_likelihood_carry_over():
    rng = np.random.default_rng(0)
    options = {"covariates": rng.normal(size=(30, 2)), "weights": rng.uniform(1, 3, 30), "max_size": 2}
    formula = direct.Direct(X, Y, log_prior=BERNOULLI, precision=2.0, **options)
    frame = FRAME.assign(u=options["covariates"][:, 0], v=options["covariates"][:, 1])
    for data, more in [(FRAME, {}), (frame, {"covariates": ["u", "v"]})]:

        def function(data=data, more=more):
            observe(data.copy(), Y, in_plate(X), sv.Ridge(jnp.full(6, 2.0)), **(options | more))

        np.testing.assert_allclose(
            sv.exact(sv.SpikeSlab.from_numpyro(function)).pip, formula.pip(), atol=1e-9
        )


def test_handlers_and_wrappers():
    def function(X, y=None):
        observe(X, y, in_plate(X))

    own = sv.SpikeSlab(X, Y, prior=sv.Bernoulli(0.25))
    assert sv.SpikeSlab.from_numpyro(own) is own
    for wrapped in (
        lambda: handlers.condition(function, {"obs": Y})(X),
        lambda: handlers.scope(function, "inner")(X, Y),
        handlers.seed(own, 0),
    ):
        assert sv.SpikeSlab.from_numpyro(wrapped).log_posterior([1]) == pytest.approx(own.log_posterior([1]))
    assert "z -> obs" in numpyro.render_model(function, model_args=(X, Y)).source


def test_a_prior_declared_on_other_data_is_warned_of():
    def function():
        observe(X[:, :5], Y, drawn(sv.Determinantal().distribution)(X[:, :5]), covariates=X[:, 5])

    with pytest.warns(sv.SvenWarning, match="declared on other data"):
        model = sv.SpikeSlab.from_numpyro(function)
    same = sv.SpikeSlab(X[:, :5], Y, prior=sv.Determinantal(), covariates=X[:, 5])
    assert model.log_posterior([0, 1]) == same.log_posterior([0, 1])


def plated_y():
    gamma = in_plate(X)
    with numpyro.plate("rows", 30):
        observe(X, Y, gamma)


def plated_vector():
    with numpyro.plate("features", 6):
        gamma = numpyro.sample("z", sv.Bernoulli().distribution(X))
    observe(X, Y, gamma)


def subsampled():
    with numpyro.plate("features", 12, subsample_size=6):
        observe(X, Y, numpyro.sample("z", dist.Bernoulli(0.5)))


def using(likelihood):
    return lambda: likelihood(in_plate(X))


def plain(gamma):
    observe(X, Y, gamma)


REFUSED = {
    "two discrete": (using(lambda g: plain(g * numpyro.sample("on", dist.Bernoulli(0.5)))), "latent.*'on'"),
    "param": (using(lambda g: observe(X, Y, g, sv.GPrior(numpyro.param("g", 1.0)))), "parameter 'g'"),
    "factor": (using(lambda g: (numpyro.factor("cost", -g.sum()), plain(g))), "'cost' is a factor"),
    "late factor": (using(lambda g: (g.sum() > 3 and numpyro.factor("cost", -1.0), plain(g))), "is a factor"),
    "flipped": (using(lambda g: plain(1 - g)), "'z' unchanged"),
    "reversed": (using(lambda g: plain(g[::-1])), "'z' unchanged"),
    "forced": (using(lambda g: plain(g.at[0].set(1))), "'z' unchanged"),
    "hereditary": (using(lambda g: plain(g.at[5].multiply(g[0] * g[1]))), "'z' unchanged"),
    "X by gamma": (using(lambda g: observe(X * g, Y, g)), "X depends on gamma"),
    "sparse X by gamma": (using(lambda g: observe(sparse.csr_array(X * g), Y, g)), "X depends on gamma"),
    "slab by gamma": (using(lambda g: observe(X, Y, g, sv.GPrior(1e6 + g.sum()))), "slab depends on gamma"),
    "y by gamma": (using(lambda g: observe(X, Y - X @ g, g)), "y depends on gamma"),
    "normal": (using(lambda g: numpyro.sample("y", dist.Normal(X @ g), obs=Y)), "observed under Normal"),
    "unobserved": (using(lambda g: observe(X, None, g)), "'obs' is not observed"),
    "no likelihood": (using(lambda g: None), "1 latent and 0 observed"),
    "no prior": (lambda: plain(np.ones(6)), "0 latent and 1 observed"),
    "tempered": (handlers.scale(using(plain), 0.5), "scaled or masked"),
    "masked": (handlers.mask(using(plain), False), "scaled or masked"),
    "y in a plate": (plated_y, "inside a plate"),
    "vector in a plate": (plated_vector, "needs no plate"),
    "subsampled": (handlers.seed(subsampled, 0), "subsampled"),
    "scalar": (lambda: plain(numpyro.sample("z", dist.Bernoulli(0.5))), "each of the 6 features"),
    "too short": (lambda: plain(in_plate(X[:, :4])), "each of the 6 features"),
    "no distribution": (lambda: plain(numpyro.sample("z", sv.Bernoulli())), r"prior.distribution\(X\)"),
    "no function": (X, "must be a NumPyro function"),
}  # fmt: skip


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_taken_is_explained(name):
    function, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        sv.SpikeSlab.from_numpyro(function)


def test_traced_data_is_explained():
    with pytest.raises(ValueError, match="X as fixed data"):
        jax.jit(lambda X: sv.MarginalLinear(X, np.ones(6)).log_prob(Y))(X)
