"""The names that libmalm exports, for Windows' linkers, which take no wildcard. setup.py uses this too."""

import re
from pathlib import Path

HEADER = Path(__file__).resolve().parents[1] / "include" / "malm.h"


def write_definition(folder: Path) -> Path:
    """Writes a module-definition file with the functions of malm.h."""
    code = re.sub(r"/\*.*?\*/", "", HEADER.read_text("utf-8"), flags=re.DOTALL)
    names = re.findall(r"\b(malm_\w+)\(", code)
    file = folder / "malm.def"
    file.write_text("\n".join(["LIBRARY libmalm.dll", "EXPORTS", *names, ""]), "ascii")
    return file
