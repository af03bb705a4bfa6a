"""`curve_fit`: `least_squares` for a model and its data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._arrays import Array, as_real, as_scalar, as_vector
from ._labels import labels_of, spell
from ._least_squares import jacobian_at, least_squares, read_fit_bounds
from ._modelling._functions import Function, parameters_of, read_function
from ._modelling._limits import NO_LIMIT
from ._report import _plots
from ._report._status import Status
from ._result import Result
from ._runtime._extras import require
from ._runtime._warn import doubtful_fit, warn
from ._solving._covariance import UnavailableError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# MINPACK's codes for "converged" and for "no further reduction is possible".
_CONVERGED, _STALLED = 1, 6

# A stalled fit that misses its constraints by more than this has failed.
_NEARLY_FEASIBLE = 1e-6

_CURVE_POINTS = 400


class UndefinedStartError(RuntimeError, ValueError):
    """Scripts catch the first for any fit that fails, and the second is what SciPy's bounded fits raise for this."""


class _Data(NamedTuple):
    """What a plot needs beside the result."""

    model: Function
    x: Any
    y: Array
    sigma: Any
    absolute_sigma: bool
    bounds: Array
    names: tuple[str, str]


class CurveFit(tuple[Any, ...]):
    """The tuple that `curve_fit` returns. It also has the whole `result`, and `plot`. It pickles as a plain tuple."""

    __module__ = "pymalm"

    result: Result
    """What `least_squares` returned, with the parameters' names as `labels`."""
    _data: _Data

    def plot(self, ax: tuple[Axes, Axes] | None = None, *, confidence: float = 0.95) -> tuple[Axes, Axes]:
        """Draws the data, the curve and its confidence band, with the residuals below. It returns the two axes.

        The band holds for each point of the curve by itself, to first order. Where `xdata` is not one number for each
        observation, they are drawn against their index. It needs matplotlib and SciPy.

        >>> import pymalm
        >>> top, bottom = pymalm.curve_fit(lambda t, a, b: a + b * t, [0, 1, 2, 3], [1, 3, 4, 7]).plot()
        >>> bottom.get_ylabel()
        'data − fit'
        """
        if not 0 < confidence < 1:
            raise ValueError(f"confidence is {confidence}; expected a number between 0 and 1")
        data, result = self._data, self.result
        observed = np.broadcast_to(data.y.reshape(-1), result.residuals.shape)
        fitted = _model_at(data.model, data.x, len(observed))(result.x)
        positions = _positions(data.x, len(observed))
        places, curve = _curve(data, result.x, positions, fitted)
        band = None
        if result.covariance is not None and np.isfinite(result.covariance).all():
            special, level = require("scipy.special", "A confidence band"), (1 + confidence) / 2
            factor = special.ndtri(level) if data.absolute_sigma else special.stdtrit(result.dof, level)
            band = _curve_errors(curve, result, data.bounds) * factor
        points = _plots.Points(
            np.arange(float(len(observed))) if positions is None else positions,
            observed, _deviations(data.sigma, len(observed)), observed - fitted,
        )  # fmt: skip
        names = ("observation", data.names[1]) if positions is None else data.names
        line = _plots.Curve(points.x if places is None else places, curve(result.x), band, confidence)
        return _plots.fit(points, line, names, ax)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    **kwargs: Any,
) -> CurveFit:
    """Fits f(xdata, *p) to `ydata`, as SciPy's `curve_fit` does, and also within `constraints`.

    Args:
        f: The model. Its parameters' names label the result.
        xdata: What `f` takes first. A list, a tuple or an array becomes an array of floats.
        ydata: The observations.
        p0: The start. By default each parameter of `f` starts at 1, or inside its bounds.
        sigma: As in `least_squares`, and so are `absolute_sigma`, `bounds` and `method`.
        check_finite: Refuses data with NaN or infinity. That is the default without a `nan_policy`.
        jac: The m×n Jacobian as jac(xdata, *p); None for differences; or "jax".
        full_output: Also returns a dict with `nfev`, `njev` and `fvec`, the message, and 1, or 6 for a stalled fit.
        nan_policy: "raise", or "omit" to leave out the observations that hold NaN.
        constraints: Hard rows, as in `minimize`. Their functions take the vector of parameters.
        kwargs: Any other arguments of `least_squares`, and `maxfev`, `epsfcn`, `diag` and `col_deriv` of `leastsq`.

    Returns:
        The tuple (popt, pcov), as a `CurveFit`. If any of `pcov` cannot be had, all is infinite, with a warning.

    Raises:
        RuntimeError: No solution was found. Its attribute `result` holds the best point. A stalled fit only warns.

    >>> t, y = np.arange(5.0), np.array([2.1, 1.2, 0.75, 0.42, 0.3])
    >>> popt, pcov = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y)
    >>> popt.round(3), np.sqrt(pcov.diagonal()).round(3)
    (array([2.085, 0.522]), array([0.034, 0.017]))
    """
    read_function(f, "f")
    if "args" in kwargs or "kwargs" in kwargs:
        raise ValueError("curve_fit takes neither 'args' nor 'kwargs'; bind further arguments with functools.partial")
    if kwargs.get("vectorized"):
        raise ValueError("curve_fit calls f with one set of parameters; least_squares takes vectorized residuals")
    variable, *names = [p.name for p in parameters_of(f) if p.kind <= p.POSITIONAL_OR_KEYWORD] or ["x"]
    axis_names = (_name_of(xdata, variable), _name_of(ydata, "y"))
    earlier = kwargs.pop("warm_start", None) or {}
    labels, p0 = labels_of(p0) or labels_of(earlier), earlier.get("x") if p0 is None else p0
    if p0 is None and not names:
        raise ValueError("the signature of f does not tell the number of parameters; give p0")
    n = len(names) if p0 is None else np.size(p0)
    lower, upper = read_fit_bounds(bounds, n)
    start = _default_start(lower, upper) if p0 is None else as_vector(p0, "p0")
    x, y, sigma = _read_data(xdata, ydata, sigma, check_finite, nan_policy)
    by_columns = _translate_leastsq(kwargs)

    def slopes(p: Array) -> Any:
        return np.transpose(jac(x, *p)) if by_columns else jac(x, *p)

    labels = labels or (names[:n] if len(names) >= n else None)
    result = least_squares(
        lambda p: _misfit(f(x, *p), y), start, slopes if callable(jac) else jac, (lower, upper), method,
        sigma=sigma, absolute_sigma=absolute_sigma, constraints=constraints,
        warm_start=Result({"x": start, **earlier, "labels": labels}), **kwargs,
    )  # fmt: skip
    _check_ending(result, kwargs.get("covariance", True))
    known = result.covariance is not None and np.isfinite(result.covariance).all()
    pcov = result.covariance.copy() if known else np.full((n, n), np.inf)
    details = {"nfev": result.nfev, "njev": result.njev, "fvec": result["fun"]}
    more = (details, result.message, _CONVERGED if result.success else _STALLED) if full_output else ()
    fit = CurveFit((result.x.copy(), pcov, *more))
    fit.result = result
    fit._data = _Data(f, x, y, sigma, bool(absolute_sigma), np.column_stack([lower, upper]), axis_names)
    return fit


def _name_of(values: Any, default: str) -> str:
    name = getattr(values, "name", None)
    return spell([name])[0] if isinstance(name, str) else default


def _default_start(lower: Array, upper: Array) -> Array:
    """As in SciPy: the middle of an interval, 1 inside a single bound, and otherwise 1."""
    has_lower, has_upper = lower > -NO_LIMIT, upper < NO_LIMIT
    with np.errstate(invalid="ignore"):
        middle = lower / 2 + upper / 2
    return np.select([has_lower & has_upper, has_lower, has_upper], [middle, lower + 1, upper - 1], 1.0)


def _read_data(xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any) -> tuple[Any, Array, Any]:
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy is {nan_policy!r}; expected None, 'raise' or 'omit'")
    y = as_real(ydata, "ydata")
    x = as_real(xdata, "xdata") if isinstance(xdata, (list, tuple, np.ndarray)) else xdata
    strict = nan_policy is None if check_finite is None else check_finite
    numbers = as_real(x, "xdata") if nan_policy is not None and hasattr(x, "__array__") else x
    for name, values in (("xdata", numbers), ("ydata", y)):
        if isinstance(values, np.ndarray) and (strict or nan_policy == "raise"):
            if np.isnan(values).any():
                raise ValueError(f"{name} contains NaN; nan_policy='omit' leaves such observations out")
            if strict and np.isinf(values).any():
                raise ValueError(f"{name} contains an infinity; expected finite numbers")
    if nan_policy == "omit":
        x, y, sigma = _omit_gaps(x, numbers, y, sigma)
    if y.size == 0:
        raise ValueError("ydata is empty; expected at least one observation")
    if y.ndim > 1 and np.shape(sigma) == y.shape:
        sigma = np.ravel(sigma)
    return x, y, sigma


def _omit_gaps(x: Any, numbers: Any, y: Array, sigma: Any) -> tuple[Any, Array, Any]:
    """The observations run along the last axis of an array, and down the rows of a DataFrame."""
    if not isinstance(numbers, np.ndarray):
        numbers = np.zeros(y.shape)
    elif hasattr(x, "iloc"):
        numbers = numbers.T
    if not (np.isnan(numbers).any() or np.isnan(y).any()):
        return x, y, sigma
    if y.ndim != 1 or numbers.shape[-1:] != y.shape or not hasattr(x, "__array__"):
        raise ValueError("nan_policy='omit' needs a vector ydata, and an array xdata whose last axis has its length")
    kept = ~(np.isnan(numbers).reshape(-1, len(y)).any(axis=0) | np.isnan(y))
    if np.shape(sigma) in (y.shape, y.shape * 2):
        sigma = as_real(sigma, "sigma")[np.ix_(*[kept] * np.ndim(sigma))]
    return x.iloc[kept] if hasattr(x, "iloc") else numbers[..., kept], y[kept], sigma


def _translate_leastsq(settings: dict[str, Any]) -> bool:
    """Turns the arguments of `leastsq` into those of `least_squares`. Returns whether `jac` comes transposed."""
    calls, noise, diagonal, _ = (settings.pop(name, None) for name in ("maxfev", "epsfcn", "diag", "factor"))
    if calls:
        settings.setdefault("max_nfev", calls)
    if noise:
        settings.setdefault("diff_step", abs(as_scalar(noise, "epsfcn")) ** 0.5)
    if diagonal is not None:
        settings.setdefault("x_scale", 1 / as_vector(diagonal, "diag"))
    return bool(settings.pop("col_deriv", False))


def _misfit(values: Any, y: Array) -> Any:
    """JAX may be tracing the values. A column less a row must not become a matrix."""
    if not hasattr(values, "reshape"):
        values = as_real(values, "the value of f")
    if values.size != y.size and 1 not in (values.size, y.size):
        raise ValueError(f"the value of f has shape {values.shape}; expected that of ydata, {y.shape}")
    return values.reshape(-1) - y.reshape(-1)


def _check_ending(result: Result, covariance_wanted: bool) -> None:
    if not result.success and (result.status is not Status.STALLED or not result.maxcv <= _NEARLY_FEASIBLE):
        kind = UndefinedStartError if result.status is Status.EVALUATION_ERROR else RuntimeError
        error = kind(f"Optimal parameters not found: {result.message}")
        vars(error)["result"] = result
        raise error
    if not result.success or (covariance_wanted and result.covariance is None):
        warn(result.message, doubtful_fit())


def _positions(x: Any, count: int) -> Array | None:
    """Returns `xdata` if it is one real number for each observation."""
    try:
        return as_vector(x, "xdata", count) if np.ndim(x) == 1 else None
    except (TypeError, ValueError):
        return None


def _model_at(model: Function, x: Any, count: int) -> Function:
    return lambda p: _misfit(as_real(model(x, *p), "the value of f"), np.zeros(count))


def _curve(data: _Data, p: Array, positions: Array | None, fitted: Array) -> tuple[Array | None, Function]:
    """Returns places between the data, and the model there as a function of its parameters.

    A model that works only on its own data, or whose values depend on their neighbours, is left to the data's places.
    """
    if positions is not None and np.isfinite(positions).all():
        places = np.union1d(positions, np.linspace(positions.min(), positions.max(), _CURVE_POINTS))
        between = _model_at(data.model, places, len(places))
        try:
            values = between(p)
        except Exception:  # whatever a model raises for data that are not its own
            values = np.full(len(places), np.nan)
        same = np.allclose(values[np.searchsorted(places, positions)], fitted, atol=1e-9 * np.abs(fitted).max())
        if same and np.isfinite(values).all():
            return places, between
    return None, _model_at(data.model, data.x, len(fitted))


def _curve_errors(curve: Function, result: Result, bounds: Array) -> Array:
    """Returns the standard error of the curve at each of its places."""
    try:
        slopes = jacobian_at(curve, None, result.x, bounds)
    except UnavailableError:
        return np.full(len(curve(result.x)), np.nan)
    errors: Array = np.sqrt(np.maximum(0.0, ((slopes @ result.covariance) * slopes).sum(axis=1)))
    return errors


def _deviations(sigma: Any, count: int) -> Array | None:
    if sigma is None:
        return None
    values = np.nan_to_num(as_real(sigma, "sigma"), posinf=np.nan)
    return np.sqrt(values.diagonal()) if values.size > count else np.broadcast_to(values.reshape(-1), count)
