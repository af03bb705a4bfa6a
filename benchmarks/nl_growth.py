"""Prints the time and the memory for reading an .nl file, and one ten times its size."""

import json
import sys
import tempfile
import time
from pathlib import Path

import pymalm

from . import memory
from .programs import output

SIZES, REPEATS = (30_000, 300_000), 5


def chain(n: int) -> str:
    """min Σ (xᵢ − xᵢ₊₁)² with xᵢ·exp(xᵢ₊₁) + uᵢ² + xᵢ = 1, where uᵢ = sin(xᵢ) + xᵢ₊₁ is a defined variable."""
    m = n - 1
    head = f"g3 1 1 0\n{n} {m} 1 0 {m}\n{m} 1\n0 0\n{n} {n} {n}\n0 0 0 1\n0 0 0 0 0\n{2 * m} 0\n0 0\n0 {m} 0 0 0\n"
    defined = (f"V{n + i} 1 0\n{i + 1} 1\no41\nv{i}\n" for i in range(m))
    rows = (f"C{i}\no0\no2\nv{i}\no44\nv{i + 1}\no5\nv{n + i}\nn2\nJ{i} 2\n{i} 1\n{i + 1} 0\n" for i in range(m))
    terms = (f"o5\no1\nv{i}\nv{i + 1}\nn2\n" for i in range(m))
    return "".join((head, *defined, *rows, f"O0 0\no54\n{m}\n", *terms, "r\n", "4 1\n" * m, "b\n", "3\n" * n))


def read_once(path: str) -> dict[str, float]:
    pymalm.describe_options()  # starts the library
    before, start = memory.restart_peak(), time.perf_counter()
    pymalm.read_nl(path)
    return {"seconds": time.perf_counter() - start, "memory": memory.peak() - before}


def measure() -> dict[str, dict[str, float]]:
    """Each reading has a process of its own, and the least of each figure counts."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for n in SIZES:
            path = Path(folder) / f"chain{n}.nl"
            size = path.write_bytes(chain(n).encode())
            runs = [json.loads(output(sys.executable, "-m", "benchmarks.nl_growth", str(path))) for _ in range(REPEATS)]
            figures[str(n)] = {"bytes": size, **{key: min(run[key] for run in runs) for key in runs[0]}}
    return figures


if __name__ == "__main__":
    print(json.dumps(read_once(sys.argv[1]) if sys.argv[1:] else measure()))
