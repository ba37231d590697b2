"""Speed, calibration and prediction, beside each installed peer.

python -m benchmarks.scoreboard [--parts Speed Calibration Prediction] [--write]
"""

import argparse
import re
import warnings

import sven_ppl as sv
from benchmarks.common import ROOT, print_table
from benchmarks.peers import versions_in_use
from benchmarks.scoreboard import calibration, prediction, speed

PAGE = ROOT / "docs" / "scoreboard.md"
PARTS = {"Speed": speed.rows, "Calibration": calibration.rows, "Prediction": prediction.rows}
HEADER = ["Work", "sven-ppl", "Peers", "Against the best peer"]


def replace_on_page(name: str, text: str) -> None:
    """What stands between the comments `<!-- name -->` and `<!-- end -->`."""
    page = PAGE.read_text(encoding="utf-8")
    marked = re.compile(rf"(<!-- {name} -->).*?(<!-- end -->)", re.DOTALL)
    PAGE.write_text(marked.sub(lambda found: f"{found[1]}\n\n{text}\n\n{found[2]}", page), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=list(PARTS))
    parser.add_argument("--write", action="store_true", help="put the tables into docs/scoreboard.md")
    options = parser.parse_args()
    if options.write and options.parts != list(PARTS):
        parser.error("The page is made in one run, so --write takes no --parts.")
    warnings.simplefilter("ignore", sv.SvenWarning)
    texts = {name: print_table(name, HEADER, PARTS[name]()) for name in options.parts}
    texts["Peers"] = f"The peers of this run: {', '.join(versions_in_use())}."
    print(f"\n{texts['Peers']}")
    if options.write:
        for name, text in texts.items():
            replace_on_page(name, text)


if __name__ == "__main__":
    main()
