"""Nonlinear optimisation with hard constraints and stiff quadratic penalties: min f(x) + ‖c(x)‖²/(2ω).

`minimize` takes functions in SciPy's manner, and `Problem` takes models with fixed sparse patterns.
"""

import importlib as _importlib
from typing import Any as _Any

from ._curve_fit import CurveFit, curve_fit
from ._history import History, Step
from ._least_squares import least_squares
from ._minimize import minimize
from ._multistart import multistart
from ._nl import NlModel, read_nl
from ._options import Option, describe_options
from ._problem import Problem
from ._report._status import Status
from ._result import Result
from ._runtime._library import load as _load
from ._scipy import scipy_method
from ._sensitivity import Sensitivity, sensitivity
from ._sweep import Sweep, sweep

__all__ = [
    "CurveFit",
    "History",
    "NlModel",
    "Option",
    "Problem",
    "Result",
    "Sensitivity",
    "Status",
    "Step",
    "Sweep",
    "curve_fit",
    "describe_options",
    "least_squares",
    "minimize",
    "multistart",
    "read_nl",
    "scipy_method",
    "sensitivity",
    "sweep",
]


def __getattr__(name: str) -> _Any:
    if name == "__version__":  # on demand, because importing the package does not start Go
        return _load().version
    if name == "jax":  # and so is JAX, which is optional
        return _importlib.import_module(".jax", __name__)
    raise AttributeError(f"module 'pymalm' has no attribute {name!r}")
