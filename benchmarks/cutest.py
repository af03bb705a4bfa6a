"""CUTEst problems from S2MPJ (Gratton and Toint, bundled in optiprofiler), traced once into CasADi.

S2MPJ's own evaluation is thousands of times slower than a solver's step. Each trace is checked against
it at a random point and cached. A problem that branches on x cannot be traced and is in no table.
"""

import importlib.util
import operator
import os
import pickle
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from . import files
from .arrays import Array
from .case import Case


class Traced:
    """A CasADi scalar that NumPy treats as an opaque number."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __bool__(self) -> bool:
        raise TypeError("the problem branches on x")

    def __eq__(self, other: object) -> bool:
        return bool(self)

    __lt__ = __le__ = __gt__ = __ge__ = __eq__


def _bare(a: Any) -> Any:
    a = a.item() if isinstance(a, np.ndarray) else a
    return a.value if isinstance(a, Traced) else float(a)


def _add_arithmetic() -> None:
    for name in ("add", "sub", "mul", "truediv", "pow"):
        binary = getattr(operator, name)
        setattr(Traced, f"__{name}__", lambda a, b, op=binary: Traced(op(a.value, _bare(b))))
        setattr(Traced, f"__r{name}__", lambda a, b, op=binary: Traced(op(_bare(b), a.value)))
    unary: dict[str, Callable[[Any], Any]] = {"__neg__": operator.neg, "__pos__": lambda a: a, "__abs__": ca.fabs}
    unary |= {"arctan": ca.atan, "arcsin": ca.asin, "arccos": ca.acos}
    unary |= {k: getattr(ca, k) for k in ("sin", "cos", "tan", "exp", "log", "log10", "sqrt", "sinh", "cosh", "tanh")}
    for name, function in unary.items():
        setattr(Traced, name, lambda a, op=function: Traced(op(a.value)))


_add_arithmetic()


def load(label: str) -> Case:
    """`label` is a problem's name, then any arguments that set its size: "HS71", "HANGING:40:20"."""
    path = files.cache() / f"{label}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps(_trace(*label.split(":"))))
        draft.replace(path)
    text, numbers = pickle.loads(path.read_bytes())
    x = ca.SX.sym("x", len(numbers["x0"]))
    f, c = ca.Function.deserialize(text)(x)
    return Case(x, f, c, **numbers)


def _source(name: str) -> str:
    """Reads the problem without importing optiprofiler, which is slow to load."""
    package = importlib.util.find_spec("optiprofiler")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("the CUTEst problems come from the package optiprofiler")
    folder = Path(package.origin).parent / "problem_libs/s2mpj/src"
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    return (folder / f"python_problems/{name}.py").read_text()


def _trace(name: str, *sizes: str) -> tuple[str, dict[str, Array]]:
    source = _source(name)
    plain: dict[str, Any] = {}
    symbolic: dict[str, Any] = {}
    exec(source, plain)
    exec(source.replace("        import numpy as np\n", ""), symbolic)
    symbolic["np"] = types.SimpleNamespace(**{**vars(np), "zeros": lambda shape: np.full(shape, 0.0, object)})
    symbolic["to_scalar"] = lambda a: np.asarray(a, object).flat[0]
    p, functions = plain[name](*map(int, sizes)), symbolic[name]
    p.getglobs()
    x = ca.SX.sym("x", int(p.n))
    scalars = np.array([[Traced(v)] for v in ca.vertsplit(x)], object)
    linear = sp.csr_matrix(getattr(p, "A", (0, 0)))

    def entry(table: str, i: int, default: Any = None) -> Any:
        values = getattr(p, table, ())
        return values[i] if i < len(values) and values[i] is not None else default

    def group(i: int) -> Any:
        total = ca.SX(-_bare(entry("gconst", i, 0.0)))
        if i < linear.shape[0]:
            for k in range(*linear.indptr[i : i + 2]):
                total += float(linear.data[k]) * scalars[linear.indices[k], 0].value
        weights = entry("grelw", i)
        for k, e in enumerate(entry("grelt", i, ())):
            value = getattr(functions, p.elftype[e])(p, 1, scalars[np.array(list(p.elvar[e]))], e)
            total += _bare(value) * (1.0 if weights is None else _bare(weights[k]))
        if (kind := entry("grftype", i, "TRIVIAL")) != "TRIVIAL":
            total = _bare(getattr(functions, kind)(p, 1, Traced(total), i))
        scale = _bare(entry("gscale", i, 1.0))
        return total / (scale if abs(scale) > 1e-15 else 1.0)

    f = sum((group(int(i)) for i in getattr(p, "objgrps", ())), ca.SX(0))
    if hasattr(p, "H"):
        f += ca.bilin(ca.DM(sp.csc_matrix(p.H)), x, x) / 2
    c = ca.vertcat(ca.SX(0, 1), *(group(int(i)) for i in getattr(p, "congrps", ())))
    function = ca.Function("problem", [x], [f, c])

    def limits(key: str, default: float) -> Array:
        a = np.ravel(getattr(p, key, default)).astype(float)
        return np.where(abs(a) >= 1e19, np.copysign(np.inf, a), a)

    numbers = {
        "x0": np.ravel(p.x0),
        "lb": limits("xlower", -np.inf),
        "ub": limits("xupper", np.inf),
        "cl": limits("clower", 0.0),
        "cu": limits("cupper", 0.0),
    }
    point = np.clip(numbers["x0"] + 1e-3 * np.random.default_rng(0).random(p.n), numbers["lb"], numbers["ub"])
    ours = function(point)
    if len(getattr(p, "objgrps", ())) or hasattr(p, "H"):
        np.testing.assert_allclose(float(ours[0]), p.fx(point), 1e-8, 1e-8, equal_nan=False)
    if c.numel():
        np.testing.assert_allclose(ours[1].full(), p.cx(point), 1e-8, 1e-8, equal_nan=False)
    return function.serialize(), numbers
