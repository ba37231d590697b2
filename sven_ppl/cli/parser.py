"""From the list of commands to a parser."""

import argparse
from collections.abc import Iterable
from typing import Any, NoReturn

from sven_ppl.cli.commands import all_commands
from sven_ppl.cli.options.declaration import Group, flag
from sven_ppl.support.messages import InputError, Kind
from sven_ppl.support.version import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working once a later option shared its first letters.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(Kind.USAGE, f"{message}. See {self.prog} --help.")


def parse(arguments: list[str]) -> argparse.Namespace:
    """An option that was not given is None, False or empty. `arguments` of the result is what was typed."""
    options = build().parse_args(arguments)
    options.arguments = arguments
    return options


def build() -> argparse.ArgumentParser:
    commands = all_commands()
    first_examples = _examples(command.examples[0] for command in commands)
    parser = _Parser(
        prog="sven-ppl",
        description="Bayesian variable selection: which columns explain a target, and how surely.",
        epilog=f"{first_examples}\n\nsven-ppl COMMAND --help lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"sven-ppl {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")
    for command in commands:
        subparser = subparsers.add_parser(
            command.name,
            prog=f"sven-ppl {command.name}",
            help=command.purpose,
            usage=f"%(prog)s {command.usage}",
            description=f"{command.purpose[0].upper()}{command.purpose[1:]}.\n\n{_examples(command.examples)}",
        )
        for group in command.groups:
            _add_group(subparser, group)
    return parser


def _examples(lines: Iterable[str]) -> str:
    return "\n  ".join(["examples:", *lines])


def _add_group(parser: argparse.ArgumentParser, group: Group) -> None:
    section = parser if group.title is None else parser.add_argument_group(group.title, group.description)
    for option in group.options:
        section.add_argument(option.name if option.positional else flag(option.name), **option.settings)
