"""Random units, in which a solver gets a case that is checked in its own."""

import zlib
from typing import NamedTuple

import numpy as np

from .arrays import Array


class Units(NamedTuple):
    """Factors on the unknowns, on f and on the rows."""

    x: Array
    f: float
    c: Array

    def undo(self, x: Array, y: Array | None) -> tuple[Array, Array | None]:
        """A point and its multipliers in the case's own units."""
        return x / self.x, None if y is None else y * self.c / self.f


def draw(name: str, n: int, m: int) -> Units:
    """Each unknown and row gets a factor from 1e-4 to 1e4, and f one from 1e-8 to 1e8. The name is the seed."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return Units(10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-8, 8), 10 ** rng.uniform(-4, 4, m))
