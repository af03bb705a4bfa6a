"""Keeps the manual true. Each page's Python samples run in order, in a process of their own."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pymalm
from tools import options

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in MANUAL if BLOCK.search(page.read_text("utf-8"))]


def script_of(text):
    """Blanks everything but the samples, so that a traceback gives the page's line numbers."""
    parts = BLOCK.split(text)
    return "".join(f"\n{part}" if k % 2 else "\n" * part.count("\n") for k, part in enumerate(parts))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples_run(page, tmp_path):
    script = tmp_path / f"{page.stem}_samples.py"
    script.write_text(script_of(page.read_text("utf-8")), "utf-8")
    environment = os.environ | {"PYTHONPATH": str(Path(pymalm.__file__).parents[1]), "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr


def test_examples_in_methods_of_public_classes():
    """--doctest-modules misses these, because the classes name another module than their methods do."""
    runner = doctest.DocTestRunner()
    for name in pymalm.__all__:
        if isinstance(public := getattr(pymalm, name), type):
            for test in doctest.DocTestFinder().find(public, module=False, globs=vars(pymalm)):
                runner.run(test)
    assert runner.tries >= 5
    assert runner.failures == 0


def test_reference_covers_every_public_name():
    quoted = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/python-reference.md").read_text("utf-8")))
    result = pymalm.minimize(lambda x: x @ x, [1.0])
    fit = pymalm.least_squares(lambda x: [x[0], x[0] - 1], [1.0])
    names = {*pymalm.__all__, *result, *result.history[0], *fit}
    assert names - set(re.findall(r"\w+", quoted)) == set()


def test_options_page_is_current():
    assert options.PAGE.read_text("utf-8") == options.page(), "run 'PYTHONPATH=python python -m tools.options'"


def test_go_sample_prints_what_the_page_says(tmp_path):
    """Builds the sample in a module of its own, with the page's commands."""
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/go.md").read_text("utf-8"), re.M | re.DOTALL))
    (tmp_path / "main.go").write_text(blocks["go"], "utf-8")
    environment = os.environ | {"MALM": str(ROOT), "CGO_ENABLED": "0"}
    done = subprocess.run(
        ["sh", "-ec", blocks["sh"]], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
    )
    assert (done.returncode, done.stdout) == (0, blocks["text"]), done.stderr


def links(page):
    """Returns the file and the anchor of each link within the project."""
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose)
    return [(page.parent / name if name else page, anchor) for name, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    assert [file for file, _ in links(page) if not file.exists()] == []
    assert [(file, anchor) for file, anchor in links(page) if anchor and anchor not in anchors(file)] == []


def test_readme_links_every_page():
    readme, *pages = MANUAL
    assert set(pages) - {file for file, _ in links(readme)} == set()


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_package_is_never_installed_by_name(page):
    """It is on no index, so whatever has that name there is someone else's."""
    assert not re.search(r"""pip install (-\S+ )*["']?(py)?malm(?![\w./-])""", page.read_text("utf-8"))


def test_architecture_names_every_go_package():
    named = set(re.findall(r"`([\w/]+)`", (ROOT / "docs/architecture.md").read_text("utf-8")))
    assert {folder.name for folder in (ROOT / "solver/internal").iterdir()} - named == set()
