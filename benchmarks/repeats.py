"""Prints the resident memory after 10,000 and after 100,000 small solves from Python."""

import json

import numpy as np

import pymalm

from . import memory
from .arrays import Array

MARKS = (10_000, 100_000)


def solve() -> bool:
    """The point of the unit circle that is nearest to (2, 1), set up afresh as a user's loop would."""
    target = np.array([2.0, 1.0])

    def objective(x: Array) -> float:
        return float((x - target) @ (x - target))

    return bool(
        pymalm.minimize(
            objective, lambda x: [x @ x - 1], [0.9, 0.4], jac=lambda x: 2 * (x - target), cons_jac=lambda x: [2 * x]
        ).success
    )


def measure() -> dict[str, float]:
    resident = {}
    for number in range(1, MARKS[-1] + 1):
        if not solve():
            raise RuntimeError(f"solve number {number} failed")
        if number in MARKS:
            resident[str(number)] = memory.resident()
    return resident


if __name__ == "__main__":
    print(json.dumps(measure()))
