"""`sven-ppl compare`."""

from argparse import Namespace

from sven_ppl.cli.analysis import analyse
from sven_ppl.cli.console import Console
from sven_ppl.cli.inputs import Inputs
from sven_ppl.cli.methods import plan
from sven_ppl.cli.study import read_study


def run(options: Namespace, console: Console) -> None:
    planned = plan(options.methods, options, side_by_side=True)
    inputs = Inputs.from_options(options)
    analyse(options, console, planned, read=lambda: read_study(inputs, options), inputs=inputs.paths)
