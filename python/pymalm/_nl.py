"""`read_nl`: models in AMPL's .nl files."""

from __future__ import annotations

import errno
import operator
import os
from collections.abc import Iterable, Mapping
from ctypes import addressof
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, as_scalar, as_vector
from ._model import Model, Pattern
from ._modelling._functions import Function
from ._modelling._limits import read_omega, read_scales, read_side, read_start
from ._options import apply_options, merge_options
from ._result import Result
from ._runtime import _abi
from ._runtime._library import idle_handles, load, take_handle
from ._runtime._native_model import NativeModel
from ._solving import _core, _observers
from ._solving._callbacks import Observer, address_of

_Path = str | bytes | os.PathLike[str]
_Structure = tuple[NDArray[np.int32], NDArray[np.int32]]


def read_nl(
    path: _Path,
    *,
    objective: int | None = 0,
    relax_integers: bool = False,
    hessian: bool = True,
    libraries: _Path | Iterable[_Path] | None = None,
) -> NlModel:
    """Reads a text or binary .nl file, with the names in the .row and .col files beside it.

    `objective` numbers the objective from 1. 0 means the first, if there is one, and None asks for a feasible point.
    Integer unknowns are refused, unless `relax_integers` makes them continuous. `hessian=False` leaves the second
    derivatives to the solver's estimate. `libraries` hold the external functions, in place of the variable AMPLFUNC.

    A damaged or unsupported file raises ValueError, which says where and why.
    """
    name = os.fsencode(os.path.abspath(path))
    if not (os.path.exists(name) or os.path.exists(name + b".nl")):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fsdecode(path))
    number = -1 if objective is None else operator.index(objective)
    if not -1 <= number < 2**31:
        raise ValueError(f"objective is {number}; expected a number from 1, 0 for the first, or None")
    if isinstance(libraries, str | bytes | os.PathLike):
        libraries = [libraries]
    listed = None if libraries is None else b"".join(os.fsencode(library) + b"\n" for library in libraries) + b"\n"
    return NlModel((name, number, bool(relax_integers), bool(hessian), listed))


class NlModel:
    """The model in an .nl file, from `read_nl`. `solve` runs without calling Python.

    It also has the methods of a `Problem`'s model, with exact sparse derivatives. A `Problem` minimises, so these are
    for −f if the file maximises f. A value that is not defined is NaN or infinite.

    `x0`, the limits and `omega` may be changed before a solve. A pickle or a forked process reads the file again.
    """

    __module__ = "pymalm"

    x0: Array
    lb: Array
    ub: Array
    cl: Array
    """The rows' lower limits. A complementarity row has only the sign that its unknown's bounds imply."""
    cu: Array
    omega: Array
    """The suffix omega, and NaN for a row that has none."""
    linear: NDArray[np.bool_]
    """Marks the linear rows."""
    maximise: bool
    variable_names: tuple[str, ...] | None
    row_names: tuple[str, ...] | None
    notes: tuple[str, ...]
    """What was relaxed or left out."""

    def __init__(self, source: tuple[bytes, int, bool, bool, bytes | None]) -> None:
        self._source, native = source, NativeModel(*source)
        self._native: NativeModel | None = native
        self._sizes = _, n, m, _, _ = _sizes_of(native)
        self.x0, self.lb, self.ub = (native.array(field, n) for field in ("x", "x_lower", "x_upper"))
        self.cl, self.cu, self.omega = (native.array(field, m) for field in ("c_lower", "c_upper", "omega"))
        self.linear = native.array("row_gaps", m, np.uint8) == _abi.LINEAR
        self.maximise, self.notes = bool(native.fields.maximise), native.notes
        self.variable_names, self.row_names = native.names("variable_names", n), native.names("row_names", m)
        duals = {
            "multipliers": native.array("multipliers", m),
            "bound_multipliers": native.array("bound_multipliers", n),
        }
        self._duals = {name: values for name, values in duals.items() if len(values)}
        self._idle = idle_handles(n, m)
        if not native.fields.hessian_rows:  # which is how a Problem's model says that it has none
            self.__dict__.update(hessian=None, hessianstructure=None)

    @property
    def n(self) -> int:
        """The number of unknowns."""
        return self._sizes[_abi.GRADIENT]

    @property
    def m(self) -> int:
        """The number of rows."""
        return self._sizes[_abi.CONSTRAINTS]

    def objective(self, x: Any) -> float:
        """Returns the objective to minimise."""
        return float(self._evaluate(_abi.OBJECTIVE, x)[0])

    def gradient(self, x: Any) -> Array:
        """Returns the gradient of `objective`."""
        return self._evaluate(_abi.GRADIENT, x)

    def constraints(self, x: Any) -> Array:
        """Returns c(x)."""
        return self._evaluate(_abi.CONSTRAINTS, x)

    def jacobian(self, x: Any) -> Array:
        """Returns the values at `jacobianstructure()`."""
        return self._evaluate(_abi.JACOBIAN, x)

    def hessian(self, x: Any, w: Any, sigma: float) -> Array:
        """Returns those of σ∇²`objective` + Σ wᵢ∇²cᵢ at `hessianstructure()`."""
        return self._evaluate(_abi.HESSIAN, x, as_vector(w, "w", self.m), as_scalar(sigma, "sigma"))

    def jacobianstructure(self) -> _Structure:
        """Returns the rows and columns of the Jacobian's entries."""
        return self._structure("jacobian", self._sizes[_abi.JACOBIAN])

    def hessianstructure(self) -> _Structure:
        """Returns the rows and columns of the entries in the Hessian's lower triangle."""
        return self._structure("hessian", self._sizes[_abi.HESSIAN])

    def solve(
        self,
        x0: Any = None,
        *,
        omega: Any = 0.0,
        warm_start: Result | None = None,
        callback: Function | None = None,
        x_scale: Any = None,
        row_scale: Any = None,
        objective_scale: float | None = None,
        options: Mapping[str, Any] | None = None,
        **more_options: Any,
    ) -> Result:
        """Solves the model. The result is in the file's own sense: `fun` is its f, also when it maximises.

        Without `x0` and `warm_start` it starts from the model's `x0`, and from the file's multipliers if it has any.
        `omega` is for the rows that have none of their own, and the scales replace the suffix scaling_factor.
        The other arguments are as in `minimize`.
        """
        n, m, native = self.n, self.m, self._loaded()
        earlier: Any = warm_start
        if x0 is None and warm_start is None:
            earlier = {"x": as_vector(self.x0, "x0", n), **self._duals}
        start = read_start(x0, earlier, n)
        own = read_side(self.omega, np.nan, m, "the model's omega")
        omegas = np.where(np.isnan(own), np.frombuffer(read_omega(omega, m) or bytes(8 * m)), own)
        sides = (("lb", -np.inf, n), ("ub", np.inf, n), ("cl", -np.inf, m), ("cu", np.inf, m))
        lb, ub, cl, cu = (read_side(getattr(self, name), free, size, name).tobytes() for name, free, size in sides)
        scales = read_scales(x_scale, row_scale, objective_scale, n, m)
        model = Model(n, m, (None,) * 5, (), omegas.tobytes(), lb, ub, cl, cu, Pattern(0), Pattern(0), scales=scales)

        settings = merge_options(options, more_options)
        disp = settings.pop("disp", False)
        observers: list[Observer] = [_observers.print_step] if disp else []
        if callback is not None:
            observers.append(_observers.from_callback(callback))
        handle = take_handle(self._idle)
        try:
            apply_options(handle, settings)
            result = _core.solve(handle, model, start, earlier, _observers.join(observers), native=native.address)
        finally:
            self._idle[:] = (handle,)
        if disp:
            _observers.print_ending(result)
        return result

    def _loaded(self) -> NativeModel:
        native = self._native
        if native is None or native.library is not load():
            native = NativeModel(*self._source)
            if _sizes_of(native) != self._sizes:
                raise ValueError(f"{os.fsdecode(self._source[0])!r} has changed since the model was read")
            self._native = native
        return native

    def _evaluate(self, function: int, x: Any, weights: Array | None = None, sigma: float = 0.0) -> Array:
        native, size = self._loaded(), self._sizes[function]
        point, out = _addressable(as_vector(x, "x", self._sizes[_abi.GRADIENT])), np.empty(size)
        if size == 0:
            return out
        call = _abi.Call(address_of(point), address_of(out), sigma)
        if weights is not None and len(weights):
            weights = _addressable(weights)
            call.weights = address_of(weights)
        if code := native.library.evaluate_model(native.address, function, addressof(call)):
            raise RuntimeError(f"the model could not be evaluated: error {code}")
        return out

    def _structure(self, name: str, size: int) -> _Structure:
        native = self._loaded()
        return native.array(f"{name}_rows", size, np.int32), native.array(f"{name}_columns", size, np.int32)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_native": None, "_idle": []}

    def __repr__(self) -> str:
        return f"<pymalm.NlModel of {os.fsdecode(os.path.basename(self._source[0]))!r} with n={self.n}, m={self.m}>"


def _addressable(values: Array) -> Array:
    return values if values.flags.carray else values.copy()


def _sizes_of(native: NativeModel) -> tuple[int, int, int, int, int]:
    """Returns the length of each function's values."""
    fields = native.fields
    return 1, fields.n, fields.m, fields.jacobian_count, fields.hessian_count
