"""Options that say which columns go together."""

from sven_ppl.cli.options.declaration import Group, Option

TERMS = Group(
    "formulas and groups",
    [
        Option("formula", metavar="TEXT", help="such as 'y ~ a*b + C(site) + s(age) + (1 | ward)'"),
        Option("groups", metavar="FILE", help="a table of two columns: a feature, and its group"),
        Option("group_factors", action="store_true", help="select all the levels of a text column together"),
        Option(
            "heredity", choices=("strong", "weak"), help="an interaction needs all its main effects, or one"
        ),
    ],
    description="A formula names the target, and makes each of its terms a group.",
)
