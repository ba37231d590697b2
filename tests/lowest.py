"""Prints pip constraints that hold each direct dependency at its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

LOWER_BOUND = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?>=(?P<version>[\w.]+)")


def constraints():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra in project["optional-dependencies"].values():
        requirements += extra
    bounds = filter(None, map(LOWER_BOUND.match, requirements))
    return [f"{bound['name']}=={bound['version']}" for bound in bounds]


if __name__ == "__main__":
    print(*constraints(), sep="\n")
