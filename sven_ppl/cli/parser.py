"""The commands and their options."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

from sven_ppl.support.version import __version__

METHODS = ("auto", "sven", "metropolis", "gibbs", "exact")

_EXAMPLES = {
    "fit": """\
  sven-ppl fit patients.csv --target pressure --out results
  sven-ppl fit trial.xlsx --target yield --covariates site,year --categorical year --missing mean
  sven-ppl fit mice.bed --pheno phenotypes.csv --target HDL --covariates sex --out results
  sven-ppl fit wide.csv.gz --target y --method sven --expected-size 5 --json""",
    "compare": """\
  sven-ppl compare patients.csv --target pressure
  sven-ppl compare patients.csv --target pressure --methods sven,gibbs,exact --out results""",
    "predict": """\
  sven-ppl predict results/fit.nc new.csv --out predictions.csv
  sven-ppl predict results new.bed --pheno covariates.csv --level 0.9""",
    "demo": "  sven-ppl demo",
}


class UsageError(ValueError):
    """The arguments are wrong, whatever the files hold."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working once a later option shared its first letters.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse(arguments: list[str]) -> argparse.Namespace:
    """An option that was not given is None, False or empty. `arguments` of the result is what was typed."""
    options = build().parse_args(arguments)
    options.arguments = arguments
    return options


def build() -> argparse.ArgumentParser:
    firsts = "\n".join(examples.splitlines()[0] for examples in _EXAMPLES.values())
    parser = _Parser(
        prog="sven-ppl",
        description="Bayesian variable selection: which columns explain a target, and how surely.",
        epilog=f"examples:\n{firsts}\n\nsven-ppl COMMAND --help lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"sven-ppl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")

    def command(name: str, purpose: str, usage: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            prog=f"sven-ppl {name}",
            help=purpose,
            usage=f"%(prog)s {usage}[options]",
            description=f"{purpose[0].upper()}{purpose[1:]}.\n\nexamples:\n{_EXAMPLES[name]}",
        )

    _fit(command("fit", "find the features that explain a target", "DATA --target NAME "))
    _compare(command("compare", "run several methods and see where they agree", "DATA --target NAME "))
    _predict(command("predict", "predict new rows from a saved fit", "FIT NEW_DATA "))
    _demo(command("demo", "compare the methods on scikit-learn's diabetes data", ""))
    return parser


def _fit(parser: argparse.ArgumentParser) -> None:
    _data(parser)
    _output(parser)
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        choices=METHODS,
        default="auto",
        help="auto (the default) searches, samples and checks itself; sven is the fast search alone",
    )
    add("--steps", type=_count, metavar="N", help="sven: at each temperature; metropolis, gibbs: each chain")
    add("--resume", metavar="FIT.nc", help="auto, metropolis, gibbs: continue this fit of the same data")
    _effort(add)
    _model(parser)
    _files(parser, filters=True)


def _compare(parser: argparse.ArgumentParser) -> None:
    _data(parser)
    _output(parser)
    add = parser.add_argument_group("methods").add_argument
    add(
        "--methods",
        type=_methods,
        default=["sven", "metropolis"],
        metavar="A,B",
        help=f"two or more of {', '.join(METHODS)} (default: sven,metropolis)",
    )
    add("--steps", type=_count, metavar="N", help="metropolis, gibbs: steps of each chain")
    add("--sven-steps", type=_count, metavar="N", help="sven: steps at each temperature")
    _effort(add)
    _model(parser)
    _files(parser, filters=True)


def _predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", help="a fit.nc file, or the folder that holds it")
    add("data", metavar="NEW_DATA", help="a table, a PLINK set, or a .npy or Zarr array")
    add("--pheno", metavar="FILE", help="a table with the covariates of the new rows")
    add("--id", metavar="NAME", help="the column of row IDs (default: detected)")
    add("--weights", metavar="NAME", help="the column of the new rows' precisions")
    add(
        "--missing",
        choices=("error", "mean"),
        help="mean fills gaps with training means (default: as fitted)",
    )
    add(
        "--model", choices=("average", "map", "wam"), default="average", help="default: average of all models"
    )
    add(
        "--interval",
        choices=("z", "exact", "mc", "none"),
        default="z",
        help="normal approximation (the default), exact quantiles, quantiles of draws, or the mean alone",
    )
    add("--level", type=_number, metavar="P", help="the interval's probability (default: 0.95)")
    add("--no-noise", action="store_true", help="the interval of the mean response, not of a new observation")
    add("--draws", type=_count, metavar="N", help="for --interval mc (default: 10000)")
    add("--seed", type=_whole, metavar="N", help="for --interval mc (default: 0)")
    add("--out", metavar="FILE", help="write here, not to standard output")
    add("--json", action="store_true", help="JSON instead of CSV; also chosen by --out NAME.json")
    _files(parser, filters=False)


def _demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        metavar="FOLDER",
        default="demo-output",
        help="for the plots and report (default: demo-output)",
    )
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    _repeating(add)


def _data(parser: argparse.ArgumentParser) -> None:
    names: dict[str, Any] = {"action": "append", "default": [], "metavar": "A,B"}
    add = parser.add_argument_group("data").add_argument
    add("data", metavar="DATA", help="a table (CSV, Excel, Parquet), a PLINK set, or a .npy or Zarr array")
    add("--target", required=True, metavar="NAME", help="the column to explain")
    add("--pheno", metavar="FILE", help="a table with the target and covariates, joined to DATA by ID")
    add("--id", metavar="NAME", help="the column of row IDs (default: detected)")
    add("--covariates", **names, help="columns that are in every model")
    add("--exclude", **names, help="columns or markers to leave out; * matches any text")
    add("--categorical", **names, help="columns whose numbers are codes for categories")
    add("--weights", metavar="NAME", help="the column of the rows' relative precisions")
    add(
        "--missing",
        choices=("error", "mean", "drop"),
        default="error",
        help="for gaps in features and covariates: stop (the default), impute the mean, or drop the row",
    )


def _output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FOLDER", help="save report.html, CSV tables, plots and fit.nc here")
    add("--json", action="store_true", help="print one JSON object instead of the summary")


def _effort(add: Callable[..., Any]) -> None:
    add(
        "--budget", type=_number, metavar="X", help="auto: a multiple of the usual limit on work (default: 1)"
    )
    add(
        "--tolerance", type=_number, metavar="X", help="auto, metropolis, gibbs: largest error that converges"
    )
    add("--chains", type=_count, metavar="N", help="auto, metropolis, gibbs: independent chains")
    add("--runs", type=_count, metavar="N", help="sven: independent searches (default: 1)")
    add("--temperatures", type=_temperatures, metavar="N", help="sven: how many (default: 9), or a list T,T")
    add(
        "--keep",
        choices=("screened", "visited"),
        help="sven: visited is the paper's rule (default: screened)",
    )
    add(
        "--memory",
        metavar="SIZE",
        help="for cached columns and blocks of a file, such as 4GB (default: 1GiB)",
    )
    _repeating(add)


def _repeating(add: Callable[..., Any]) -> None:
    add("--seed", type=_whole, metavar="N", help="the same seed gives the same result (default: 0)")
    add("--threads", type=_count, metavar="N", help="default: all cores; the result does not depend on it")


def _model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("priors", "A parameter implies its prior or slab.").add_argument
    add("--prior", choices=("bernoulli", "beta-binomial", "size", "determinantal"), help="default: bernoulli")
    add(
        "--expected-size", type=_number, metavar="K", help="bernoulli: how many features you expect to matter"
    )
    add(
        "--w",
        type=_number,
        metavar="P",
        help="bernoulli: a feature's probability (default: sqrt(n)/p, <= 0.5)",
    )
    add("--beta-shapes", type=_numbers, metavar="A,B", help="beta-binomial: w ~ Beta(A, B) (default: 1,p)")
    add("--size-probabilities", type=_numbers, metavar="P0,P1", help="size: of 0, 1, ... features")
    add("--omega", type=_number, metavar="X", help="determinantal: the weight of a feature")
    add("--max-size", type=_count, metavar="K", help="give larger models probability 0")
    add("--slab", choices=("ridge", "g-prior"), help="the prior on coefficients (default: ridge)")
    add("--precision", type=_number, metavar="X", help="ridge: lambda (default: n/p^2)")
    add("--g", type=_number, metavar="X", help="g-prior: g (default: max(n, p^2))")


def _files(parser: argparse.ArgumentParser, *, filters: bool) -> None:
    add = parser.add_argument_group("tables", "Each is detected unless given.").add_argument
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1250")
    add("--separator", metavar="CHAR", help="one character, tab or space")
    add("--decimal", metavar="MARK", help=". or ,")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by number from 1")
    add = parser.add_argument_group("PLINK").add_argument
    add("--keep-minus-nine", action="store_true", help="-9 in --pheno is a value, not PLINK's missing code")
    if filters:
        add("--min-maf", type=_number, metavar="P", help="drop markers with a rarer minor allele")
        add("--max-missing", type=_number, metavar="P", help="drop markers missing in a larger share")
        add("--drop-duplicates", action="store_true", help="drop markers that repeat an earlier one's calls")


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, such as 2 or 0.5")
    return value


def _numbers(text: str) -> list[float]:
    return [_number(part) for part in text.split(",")]


def _whole(text: str, least: int = 0) -> int:
    value = int(text) if text.isdecimal() else _number(text)
    if value < least or value != int(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
    return int(value)


def _count(text: str) -> int:
    return _whole(text, least=1)


def _temperatures(text: str) -> int | list[float]:
    return _numbers(text) if "," in text else _count(text)


def _methods(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if len(set(names) & set(METHODS)) != len(names) or len(names) < 2:
        raise argparse.ArgumentTypeError(f"give two or more of {', '.join(METHODS)}, each once, with commas")
    return names
