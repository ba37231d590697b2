"""`sven-ppl compare`."""

from argparse import Namespace

from sven_ppl.cli.analysis import analyse
from sven_ppl.cli.console import Console
from sven_ppl.cli.methods import plan
from sven_ppl.cli.problem import read_problem
from sven_ppl.cli.sources import input_paths


def run(options: Namespace, console: Console) -> None:
    planned = plan(options.methods, options)
    analyse(options, console, planned, lambda: read_problem(options), input_paths(options))
