"""The progress bar of `sweep` and `multistart`."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._runtime._extras import require
from ._live import in_notebook


@contextmanager
def progress_bar(wanted: bool, total: int, name: str) -> Iterator[Callable[[], object]]:
    """Gives the function to call after each solve."""
    if not wanted:
        yield lambda: None
        return
    has_widgets = in_notebook() and importlib.util.find_spec("ipywidgets") is not None
    tqdm = require("tqdm.notebook" if has_widgets else "tqdm", "progress=True").tqdm
    with tqdm(total=total, desc=name, unit="solve", file=sys.stdout) as bar:
        yield bar.update
