"""Options that declare random effects and an offset, or give them for new rows."""

from sven_ppl.cli.options.declaration import Group, Option
from sven_ppl.cli.options.family import EXPOSURE

_KINSHIP = Option(
    "kinship", metavar="FILE", help="a kinship matrix of GEMMA, PLINK or GCTA, or a table with IDs"
)
_OFFSET = "a known part of the target: a column, or a .loco file of REGENIE"

RANDOM = Group(
    "random effects",
    [
        Option(
            "polygenic", action="store_true", help="allow for relatives, and small effects of all features"
        ),
        Option("polygenic_from", metavar="FILE", help="the same, with the markers of other genotype files"),
        _KINSHIP,
        Option(
            "grouped", action="append", default=[], metavar="NAME", help="a random intercept for each group"
        ),
        Option("spatial", metavar="X,Y", help="the columns of coordinates: nearby rows are alike"),
        Option("offset", metavar="NAME", help=_OFFSET),
    ],
    description="Any of the effects implies --learn.",
)

RANDOM_OF_NEW_ROWS = Group(
    "random effects",
    [
        Option("polygenic_from", metavar="FILE", help="the new rows' other markers, if the fit had such"),
        _KINSHIP,
        Option("offset", metavar="NAME", help=f"{_OFFSET}; 0 leaves it out"),
        EXPOSURE,
    ],
    description="Groups and coordinates are found by name. --kinship is for samples that the fit lacked.",
)
