"""Compares the functions of .nl files with ASL's, in value and in time. Run alone, it takes a folder of such files."""

import ctypes as C
import sys
import tempfile
import time
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array

import pymalm

from . import ampl, files
from .arrays import Array
from .markdown import figure
from .nl_table import TOLERANCE, summary

ROUNDS, REPEATS = 3, 10


def _values(model: Any, x: Array, w: Array) -> list[Any]:
    jacobian = coo_array((model.jacobian(x), model.jacobianstructure()), shape=(model.m, model.n))
    hessian = coo_array((model.hessian(x, w, 0.7), model.hessianstructure()), shape=(model.n, model.n))
    return [
        *(coo_array(np.atleast_2d(f(x))) for f in (model.objective, model.gradient, model.constraints)),
        jacobian,
        hessian,
    ]


def difference(ours: Any, theirs: Any, x: Array, w: Array) -> float:
    """The largest difference in f, ∇f, c, J or H, each over its largest entry. NaN if neither has values at x."""
    a, b = _values(ours, x, w), _values(theirs, x, w)
    defined = [all(np.isfinite(part.data).all() for part in parts) for parts in (a, b)]
    if not all(defined):
        return inf if any(defined) else nan
    gaps = [(np.abs((p - q).data).max(initial=0), np.abs(q.data).max(initial=0)) for p, q in zip(a, b, strict=True)]
    return max(float(gap / size) if size else inf if gap else 0.0 for gap, size in gaps)


def _random_point(ours: pymalm.NlModel, theirs: ampl.AmplModel, w: Array) -> tuple[Array, float]:
    """A point within the bounds, as far from the start as the functions are defined, and the difference there."""
    step = np.random.default_rng(1).uniform(-1, 1, ours.n) * np.maximum(np.abs(ours.x0), 0.1)
    for length in 10.0 ** -np.arange(1, 9):
        x = np.clip(ours.x0 + length * step, ours.lb, ours.ub)
        if not np.isnan(gap := difference(ours, theirs, x, w)):
            break
    return x, gap


def _times(ours: pymalm.NlModel, theirs: ampl.AmplModel, x: Array, w: Array) -> list[float]:
    """The seconds for one evaluation of everything by each. Both are called from C, in turns."""
    native, timer = ours._loaded(), ampl.library().nl_time
    timer.restype = C.c_double
    longest = max(
        len(structure()[0]) for m in (ours, theirs) for structure in (m.jacobianstructure, m.hessianstructure)
    )
    arrays = (x, np.nextafter(x, ours.x0 + 0.5 * (ours.x0 == x)), np.zeros(longest + ours.n + ours.m), w)
    more = [*(C.c_void_p(array.ctypes.data) for array in arrays), REPEATS]
    sides = ((C.c_void_p(native.address), native.library.evaluate_model), (theirs.handle, None))
    return [float(t) for t in np.min([[timer(*side, *more) for side in sides] for _ in range(ROUNDS)], axis=0)]


def compare(path: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "model.nl"
        plain.write_bytes(files.read(path))
        reading = inf
        for _ in range(ROUNDS):
            start = time.perf_counter()
            ours = pymalm.read_nl(plain, relax_integers=True)
            reading = min(reading, time.perf_counter() - start)
        others = [ampl.AmplModel(plain) for _ in range(ROUNDS)]
    theirs = others[0]
    w = np.random.default_rng(0).normal(size=ours.m)
    x, gap = _random_point(ours, theirs, w)
    seconds, asl_seconds = _times(ours, theirs, x, w)
    return {
        "difference": float(np.fmax(gap, difference(ours, theirs, ours.x0, w))),
        "evaluation": seconds,
        "asl_evaluation": asl_seconds,
        "reading": reading,
        "asl_reading": min(other.reading for other in others),
    }


def main(folder: Path) -> None:
    if lack := ampl.lack():
        sys.exit(lack)
    cases = {}
    print(f"{'File':56}{'Difference':>11}{'Evaluation, µs':>16}{'ASL':>10}{'Reading, µs':>13}{'ASL':>10}")
    for path in sorted([*folder.glob("*.nl"), *folder.glob("*.nl.xz")]):
        try:
            cases[path.name] = case = compare(path)
        except ValueError as refusal:
            print(f"{path.name:56} {str(refusal).rpartition('model.nl: ')[2]}")
            continue
        gap, *times = case.values()
        columns = (f"{figure(1e6 * t):>{width}}" for t, width in zip(times, (16, 10, 13, 10), strict=True))
        print(f"{path.name:56}{gap:11.0e}{''.join(columns)}", flush=True)
    if not cases:
        sys.exit(f"{folder} holds no .nl file that can be compared")
    print(summary({folder.name: cases}))
    sys.exit(any(case["difference"] > TOLERANCE for case in cases.values()))


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit("usage: python -m benchmarks.nl_files FOLDER")
