"""Why a solve ended."""

from enum import IntEnum


class Status(IntEnum):
    """Why a solve ended. The result's `message` gives the figures and what to try."""

    __module__ = "pymalm"

    CONVERGED = 0
    """The optimality conditions hold at `x`."""
    INFEASIBLE = 1
    """`x` locally minimises the squared violation of the hard rows, and that is not 0."""
    UNBOUNDED = 2
    """The objective falls without limit on feasible points."""
    ITERATION_LIMIT = 3
    """`maxiter` steps were taken."""
    TIME_LIMIT = 4
    """`max_time` seconds have passed."""
    STALLED = 5
    """No step makes progress, although `x` is not a solution."""
    EVALUATION_ERROR = 6
    """A function has no finite value at the start."""
    STOPPED = 99
    """A callback ended the solve."""
