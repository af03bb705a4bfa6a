"""Raw results: a file for each part, solver and suite, in which a new result replaces only its own case."""

import json
from pathlib import Path
from typing import Any

from .outcome import Outcome, Outcomes


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def read(self, *names: str) -> dict[str, Any]:
        path = self._path(names)
        return dict(json.loads(path.read_text("utf-8"))) if path.exists() else {}

    def write(self, figures: dict[str, Any], *names: str) -> None:
        """Renames the file into place, so that an interrupted run loses nothing."""
        path = self._path(names)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(figures), "utf-8")
        draft.replace(path)

    def outcomes(self, part: str, solver: str, suite: str) -> Outcomes:
        return {name: Outcome(**fields) for name, fields in self.read(part, solver, suite).items()}

    def add(self, part: str, solver: str, suite: str, outcomes: Outcomes) -> None:
        fresh = {name: outcome._asdict() for name, outcome in outcomes.items()}
        self.write(self.read(part, solver, suite) | fresh, part, solver, suite)

    def _path(self, names: tuple[str, ...]) -> Path:
        return self.folder.joinpath(*names).with_suffix(".json")
