"""Finds the program malm that came with this copy of the package."""

from __future__ import annotations

import sys
from importlib import metadata
from pathlib import Path

_NAME = "malm.exe" if sys.platform == "win32" else "malm"


def find_program() -> Path | None:
    """Looks in a checkout, where the installer recorded it, and where `pip install --target` puts it."""
    site = Path(__file__).resolve().parents[2]
    places = [site.parent / "build" / _NAME] if (site.parent / "cmd" / "malm").is_dir() else []
    for distribution in metadata.distributions(name="pymalm"):
        places += [Path(file.locate()) for file in distribution.files or () if file.name == _NAME]
    return next((place.resolve() for place in (*places, site / "bin" / _NAME) if place.is_file()), None)
