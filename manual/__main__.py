"""Run the manual's examples, and build its site in build/site. A broken example or link is an error.

python -m manual [--refresh [PAGE ...]]
"""

import argparse
import multiprocessing
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from manual.examples import refresh

ROOT = Path(__file__).resolve().parents[1]
#: A copy of the pages, which mkdocs.yml reads. Times differ in every run, so the originals are left alone.
COPY = ROOT / "build" / "manual"
#: Each process holds JAX and the kernels, and a fit uses all cores anyway.
_PROCESSES = 2


def refresh_all(pages: list[Path]) -> None:
    with ProcessPoolExecutor(_PROCESSES, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(refresh, pages))


def copy_pages() -> list[Path]:
    """The README becomes the front page."""
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(ROOT / "docs", COPY)
    shutil.copyfile(ROOT / "LICENSE", COPY / "LICENSE.txt")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    front_page = readme.replace("](docs/", "](").replace("](LICENSE)", "](LICENSE.txt)")
    (COPY / "index.md").write_text(front_page, encoding="utf-8")
    return _pages_in(COPY)


def _pages_in(folder: Path) -> list[Path]:
    """The tutorials take longest, so they start first."""
    return sorted(folder.rglob("*.md"), key=lambda page: page.parent == folder)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--refresh",
        nargs="*",
        type=Path,
        metavar="PAGE",
        help="instead, rewrite the output and plots in these pages of the checkout, or in all",
    )
    chosen = parser.parse_args().refresh
    if chosen is not None:
        refresh_all(chosen or [*_pages_in(ROOT / "docs"), ROOT / "README.md"])
        return 0
    refresh_all(copy_pages())
    return subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict"], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
