"""Options that say where the results of a fit go."""

from sven_ppl.cli.options.declaration import Group, Option

JSON = Option("json", action="store_true", help="print one JSON object instead of the summary")

OUTPUT = Group(
    "output",
    [Option("out", metavar="FOLDER", help="save report.html, CSV tables, plots and fit.nc here"), JSON],
)

DEMO_FOLDER = Option(
    "out", metavar="FOLDER", default="demo-output", help="for the plots and report (default: demo-output)"
)
