"""The library's messages name Python arguments. On the command line they name the flags."""

import re

_ARGUMENTS = "w|g|omega|precision|expected_size|max_size|min_maf|max_missing|memory|threads|steps|runs|chains"
_ARGUMENTS += "|temperatures|tolerance|budget|level|draws|seed|resume|weights"
_PHRASES = [
    (rf"^({_ARGUMENTS})(?= must )", lambda found: "--" + found[1].replace("_", "-")),
    (r"^probabilities(?= must | has )", "--size-probabilities"),
    (r"missing='(\w+)'", r"--missing \1"),
    (r" \(--missing (on the command line|mean)\)", ""),
    (r"\b(?:fit|gibbs|metropolis)\(model, resume=\w+\)", "--resume FOLDER/fit.nc, after saving with --out"),
    (r"budget \(--budget\)", "--budget"),
    (r"\bfit \(--method auto\)", "--method auto"),
    (r"Bernoulli\(expected_size=\.\.\.\)", "--expected-size"),
    (r"(?<=[a-z,] )(max_size|min_maf|max_missing)=?", lambda found: _flag(found[0])),
    (r"Pass theirs as covariates=\.", "Give a table of them with --pheno."),
    (r"or a categorical dtype\.", "or name the column in --categorical."),
    (r"(?<![\w'\"])X_new(?![\w'\"])", "NEW_DATA"),
    (r"(?:^|(?<= of )|(?<= in )|(?<=but ))X(?= has | is | should | holds | \()", "DATA"),
    (r"^y(?= is | takes )", "The target"),
    (r"(?<=where )y(?= is )", "the target"),
]


def for_command_line(message: str) -> str:
    message = str(message)
    for pattern, replacement in _PHRASES:
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return message


def _flag(argument: str) -> str:
    return "--" + argument.replace("_", "-").replace("=", " ")
