"""`disp` in a notebook: one display for each solve, updated in place."""

from __future__ import annotations

import importlib
import sys
import threading
import time
from collections import deque
from typing import Any

from .._history import History, Step
from .._report import _html
from .._result import Result

# Faster updates cannot be read, and Jupyter's server drops the output of a kernel that floods it.
_SECONDS_BETWEEN_UPDATES = 0.25
_STEPS_SHOWN = 5
_MOST_OPEN_PANELS = 16


class _Panel:
    """The last few steps of one solve."""

    def __init__(self) -> None:
        self.steps: deque[Step] = deque(maxlen=_STEPS_SHOWN)
        self.due = 0.0
        self._handle: Any = None

    def draw(self, status: Any, message: str) -> None:
        steps = History(self.steps)
        html = _html.headline(status, message) + (steps._repr_html_() if steps else "")
        text = message if status is None else f"{status.name}: {message}"
        bundle = {"text/html": html, "text/plain": f"{steps!r}\n{text}"}
        if self._handle is None:
            self._handle = importlib.import_module("IPython.display").DisplayHandle()
            self._handle.display(bundle, raw=True)
        else:
            self._handle.update(bundle, raw=True)
        self.due = time.monotonic() + _SECONDS_BETWEEN_UPDATES


class _OpenPanels(threading.local):
    """This thread's solves, the innermost last. Those that ended in an exception linger until they are pushed out."""

    def __init__(self) -> None:
        self.panels: deque[_Panel] = deque(maxlen=_MOST_OPEN_PANELS)

    def take(self, steps_seen: int) -> _Panel:
        """Removes the innermost panel that has seen so many steps, or makes a new one."""
        for panel in reversed(self.panels):
            if panel.steps[-1].nit == steps_seen:
                self.panels.remove(panel)
                return panel
        return _Panel()


_open = _OpenPanels()


def in_notebook() -> bool:
    """Says whether sys.stdout leads to a Jupyter cell. In a worker process, or while redirected, it does not."""
    if "ipykernel.iostream" not in sys.modules:
        return False
    from multiprocessing import parent_process

    return isinstance(sys.stdout, sys.modules["ipykernel.iostream"].OutStream) and parent_process() is None


def show_step(step: Step) -> None:
    """Adds the step to its solve's display, which is redrawn when that is due."""
    panel = _open.take(step.nit - 1)
    panel.steps.append(step)
    _open.panels.append(panel)
    if time.monotonic() >= panel.due:
        panel.draw(None, f"Step {step.nit}, after {step.seconds:.1f} s")


def show_ending(result: Result) -> None:
    """Draws the solve's display for the last time."""
    _open.take(result.nit).draw(result.status, result.message)
