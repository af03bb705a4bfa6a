"""Runs the manual's Python samples: each page in a process of its own, with its blocks in order."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pymalm

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text("utf-8"))
]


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


def test_reference_covers_every_public_name():
    quoted = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/python.md").read_text("utf-8")))
    result = pymalm.minimize(lambda x: x @ x, [1.0])
    fit = pymalm.least_squares(lambda x: [x[0], x[0] - 1], [1.0])
    names = {*pymalm.__all__, *pymalm.describe_options(), *result, *result.history[0], *fit}
    assert names - set(re.findall(r"\w+", quoted)) == set()
