"""The hardware and the versions behind a run."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from .programs import GO, output


def describe() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    processor = model[1] if model else platform.machine()
    vectors = " with AVX-512" if "avx512f" in text else " with AVX2" if "avx2" in text else ""
    gibibytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    go = output(GO, "env", "GOVERSION").strip().removeprefix("go")
    return (
        f"{os.cpu_count()} cores of {processor}{vectors}, {gibibytes:.0f} GiB, {platform.system()}. "
        f"Go {go}, Python {platform.python_version()}, SciPy {version('scipy')}, "
        f"IPOPT with MUMPS from CasADi {version('casadi')}, POUNCE {version('pounce-solver')}, "
        f"Uno's filterSQP from unopy {version('unopy')}."
    )
