"""Nonlinear optimisation with hard constraints and stiff quadratic penalties: min f(x) + ‖c(x)‖²/(2ω).

`minimize` takes functions in SciPy's manner, and `Problem` takes models with fixed sparse patterns.
"""

from ._history import History, Step
from ._library import load as _load
from ._minimize import minimize
from ._options import Option, describe_options
from ._problem import Problem
from ._result import Result
from ._status import Status

__all__ = ["History", "Option", "Problem", "Result", "Status", "Step", "describe_options", "minimize"]


def __getattr__(name: str) -> str:
    if name == "__version__":  # on demand, because importing the package does not start Go
        return _load().version
    raise AttributeError(f"module 'pymalm' has no attribute {name!r}")
