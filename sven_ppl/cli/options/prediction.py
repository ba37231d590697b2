"""The options of `predict`."""

from sven_ppl.cli.options import values
from sven_ppl.cli.options.data import ID, KINDS_OF_DATA, NA_VALUES, PHENO
from sven_ppl.cli.options.declaration import Group, Option

DEFAULT_LEVEL = 0.95

PREDICTION = Group(
    None,
    [
        Option("fit", positional=True, metavar="FIT", help="a fit.nc file, or the folder that holds it"),
        Option("data", positional=True, nargs="+", metavar="NEW_DATA", help=KINDS_OF_DATA),
        PHENO,
        Option("covar", action="append", default=[], metavar="FILE", help="the same as --pheno"),
        NA_VALUES,
        ID,
        Option("weights", metavar="NAME", help="the column of the new rows' precisions"),
        Option(
            "missing",
            choices=("error", "mean"),
            help="mean fills gaps with training means (default: as fitted)",
        ),
        Option(
            "model",
            choices=("average", "map", "wam"),
            default="average",
            help="default: average of all models",
        ),
        Option(
            "interval",
            choices=("z", "exact", "mc", "none"),
            default="z",
            help="normal approximation (the default), exact quantiles, quantiles of draws, or the mean alone",
        ),
        Option(
            "level",
            type=values.number,
            metavar="P",
            help=f"the interval's probability (default: {DEFAULT_LEVEL})",
        ),
        Option(
            "no_noise",
            action="store_true",
            help="the interval of the mean response, not of a new observation",
        ),
        Option(
            "scale",
            choices=("response", "link"),
            default="response",
            help="under another family: probabilities, counts or hazards (the default), or their link",
        ),
        Option(
            "times",
            type=values.numbers_or_name,
            metavar="T1,T2",
            help="cox: the probabilities of surviving past these times, or past all 'events'",
        ),
        Option("draws", type=values.count, metavar="N", help="for --interval mc (default: 10000)"),
        Option("seed", type=values.whole, metavar="N", help="for --interval mc (default: 0)"),
        Option("out", metavar="FILE", help="write here, not to standard output"),
        Option("json", action="store_true", help="JSON instead of CSV; also chosen by --out NAME.json"),
    ],
)
