"""Options that say which files to read, how, and what their columns are for."""

from typing import Any

from sven_ppl.cli.options import values
from sven_ppl.cli.options.declaration import Group, Option

_LIST_OF_NAMES: dict[str, Any] = {"action": "append", "default": [], "metavar": "A,B"}

ID = Option("id", metavar="NAME", help="the column of row IDs (default: detected)")

DATA = Group(
    "data",
    [
        Option(
            "data",
            positional=True,
            metavar="DATA",
            help="a table (CSV, Excel, Parquet), a PLINK set, or a .npy or Zarr array",
        ),
        Option("target", required=True, metavar="NAME", help="the column to explain"),
        Option("transform", choices=("rank-normal", "log"), help="explain this transform of the target"),
        Option("pheno", metavar="FILE", help="a table with the target and covariates, joined to DATA by ID"),
        ID,
        Option("covariates", **_LIST_OF_NAMES, help="columns that are in every model"),
        Option("exclude", **_LIST_OF_NAMES, help="columns or markers to leave out; * matches any text"),
        Option("categorical", **_LIST_OF_NAMES, help="columns whose numbers are codes for categories"),
        Option("weights", metavar="NAME", help="the column of the rows' relative precisions"),
        Option(
            "missing",
            choices=("error", "mean", "drop"),
            default="error",
            help="for gaps in features and covariates: stop (the default), impute the mean, or drop the row",
        ),
    ],
)

#: Arguments of `read_table`.
TABLES = Group(
    "tables",
    [
        Option("encoding", metavar="NAME", help="such as utf-8 or cp1250"),
        Option("separator", metavar="CHAR", help="one character, tab or space"),
        Option("decimal", metavar="MARK", help=". or ,"),
        Option("sheet", metavar="NAME", help="a workbook's sheet, by name or by number from 1"),
    ],
    description="Each is detected unless given.",
)

#: Arguments of `read_plink`.
MARKER_FILTERS = [
    Option("min_maf", type=values.number, metavar="P", help="drop markers with a rarer minor allele"),
    Option("max_missing", type=values.number, metavar="P", help="drop markers missing in a larger share"),
    Option("drop_duplicates", action="store_true", help="drop markers that repeat an earlier one's calls"),
]
_KEEP_MINUS_NINE = Option(
    "keep_minus_nine", action="store_true", help="-9 in --pheno is a value, not PLINK's missing code"
)
_CHROMOSOME = Option("chromosome", metavar="NAME", help="use only the markers on this one")

PLINK = Group("PLINK", [_KEEP_MINUS_NINE, _CHROMOSOME, *MARKER_FILTERS])
PLINK_WITHOUT_FILTERS = Group("PLINK", [_KEEP_MINUS_NINE, _CHROMOSOME])
