"""Sums up the comparisons of .nl files with ASL."""

from collections.abc import Iterable
from math import isfinite, nan
from statistics import geometric_mean

import numpy as np

from .markdown import figure, table

TOLERANCE = 1e-10


def summary(suites: dict[str, dict[str, dict[str, float]]]) -> str:
    def gain(cases: Iterable[dict[str, float]], what: str) -> list[str]:
        ratios = [ratio for case in cases if isfinite(ratio := case[f"asl_{what}"] / case[what])] or [nan]
        return [figure(geometric_mean(ratios), "×"), figure(min(ratios), "×")]

    rows = []
    for suite, cases in suites.items():
        gaps = [case["difference"] for case in cases.values()]
        agreed = f"{sum(gap <= TOLERANCE for gap in gaps)} of {len(gaps)}"
        gains = [*gain(cases.values(), "evaluation"), *gain(cases.values(), "reading")]
        rows.append([f"`{suite}`", agreed, f"{np.fmax.reduce(gaps):.0e}", *gains])
    return table(["Files", "Agree", "Largest difference", "Evaluation", "At worst", "Reading", "At worst"], rows)
