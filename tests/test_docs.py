"""The manual's links lead somewhere, and its builder runs examples. `make docs` runs those of the manual."""

import re
from pathlib import Path

import pytest

from manual.examples import BrokenExample, refresh

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_links_resolve(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)# ]*)#?([^) ]*)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_lists_every_page():
    readme = README.read_text(encoding="utf-8")
    assert [page.name for page in PAGES if page.relative_to(ROOT).as_posix() not in readme] == []


def refreshed(folder, text):
    page = folder / "page.md"
    page.write_text(text, encoding="utf-8")
    refresh(page)
    return page.read_text(encoding="utf-8")


def test_output_and_pictures_take_their_places(tmp_path):
    page = (
        "```python\nimport matplotlib.pyplot as plt\nx = 6\n```\n\nWords.\n\n"
        "```python\nprint(7 * x)\nplt.plot([x])\n```\n\n```text\n{}\n```\n\n![A dot](dot.png)\n\n"
        "```console\n$ echo hello\n{}\n```\n\n```sh\nnever run\n```\n"
    )
    assert refreshed(tmp_path, page.format("stale", "stale")) == page.format(42, "hello")
    assert (tmp_path / "dot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("example", "cause"),
    [
        ("```python\n1 / 0\n```\n", "division by zero"),
        (
            "```python\nimport warnings, sven_ppl\nwarnings.warn('doubt', sven_ppl.SvenWarning)\n```\n",
            "doubt",
        ),
        ("```python\npass\n```\n\n```text\n42\n```\n", "printed nothing"),
        ("```python\npass\n```\n\n![A dot](dot.png)\n", "no figure"),
        ("```console\n$ exit 3\n```\n", "status 3"),
    ],
)
def test_a_broken_example_is_an_error(tmp_path, example, cause):
    with pytest.raises(BrokenExample, match=f"line 3: .*{cause}"):
        refreshed(tmp_path, f"# Title\n\n{example}")
