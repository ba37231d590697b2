"""How an option is declared."""

from typing import Any, NamedTuple


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def was_given(value: Any) -> bool:
    """An option that was left out is None or False. A 0 was given."""
    return value is not None and value is not False


class Option:
    """`name` is the attribute that holds its value, and `settings` are those of `add_argument`.

    An option that stands for a Python argument takes its name, so that messages can spell it as the flag.
    """

    def __init__(self, name: str, *, positional: bool = False, **settings: Any) -> None:
        self.name = name
        self.positional = positional
        self.settings = settings


class Group(NamedTuple):
    """A section of the help. Without a title, it is the first section."""

    title: str | None
    options: list[Option]
    description: str | None = None
