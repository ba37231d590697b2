"""Options that declare the priors."""

from sven_ppl.cli.options import values
from sven_ppl.cli.options.declaration import Group, Option

#: The options that are parameters of each kind. The first kind is the default.
PRIOR_KINDS = {
    "bernoulli": ("w", "expected_size"),
    "beta-binomial": ("beta_shapes",),
    "size": ("size_probabilities",),
    "determinantal": ("omega",),
}
SLAB_KINDS: dict[str, tuple[str, ...]] = {"ridge": ("precision",), "g-prior": ("g",)}

PRIORS = Group(
    "priors",
    [
        Option(
            "learn",
            action="store_true",
            help="learn the priors that are not given from the data (recommended)",
        ),
        Option("prior", choices=tuple(PRIOR_KINDS), help="default: bernoulli"),
        Option(
            "expected_size",
            type=values.number,
            metavar="K",
            help="bernoulli: how many features you expect to matter",
        ),
        Option(
            "w",
            type=values.number,
            metavar="P",
            help="bernoulli: a feature's probability (default: sqrt(n)/p, <= 0.5)",
        ),
        Option(
            "beta_shapes",
            type=values.numbers,
            metavar="A,B",
            help="beta-binomial: w ~ Beta(A, B) (default: 1,p)",
        ),
        Option(
            "size_probabilities", type=values.numbers, metavar="P0,P1", help="size: of 0, 1, ... features"
        ),
        Option("omega", type=values.number, metavar="X", help="determinantal: the weight of a feature"),
        Option("max_size", type=values.count, metavar="K", help="give larger models probability 0"),
        Option("slab", choices=tuple(SLAB_KINDS), help="the prior on coefficients (default: ridge)"),
        Option("precision", type=values.number, metavar="X", help="ridge: lambda (default: n/max(n, p^2))"),
        Option(
            "g",
            type=values.number_or_name,
            metavar="X",
            help="g-prior: g (default: max(n, p^2)), or hyper-g, hyper-g/n or zellner-siow",
        ),
    ],
    description="A parameter implies its prior or slab.",
)
