"""A robust loss of the user's own, in SciPy's form."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, as_real
from ._functions import Function


def read_loss(loss: Function, omega: bytes | None) -> Function | None:
    """The core asks about every row, and the user's function knows only those with ω > 0."""
    if omega is None:
        return None
    soft = np.frombuffer(omega) > 0
    shape = (3, int(soft.sum()))

    def of_all_rows(z: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):  # the core also asks at z = 0
            given = as_real(loss(z[soft]), "the value of loss")
        if given.shape != shape:
            raise ValueError(f"the value of loss has shape {given.shape}; expected {shape}, for ρ, ρ′ and ρ″")
        values = np.zeros((3, len(z)))
        values[:, soft] = given
        return values.reshape(-1)

    return of_all_rows
