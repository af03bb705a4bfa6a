"""The constants and structs of include/malm.h."""

from __future__ import annotations

from ctypes import CFUNCTYPE, Structure, c_char_p, c_double, c_int, c_int32, c_int64, c_size_t, c_uint64, c_void_p

OK, UNDEFINED, ABORT = 0, 1, 2
INVALID_INPUT, UNKNOWN_OPTION, TOO_LARGE, WRONG_DERIVATIVE = -1, -2, -3, -4
NO_JACOBIAN, NO_HESSIAN, LINEAR = 1, 2, 4
OBJECTIVE, GRADIENT, CONSTRAINTS, JACOBIAN, HESSIAN = 0, 1, 2, 3, 4
NEAR_CHANGE, DEPENDENT_LIMITS, CONTRADICTORY_LIMITS, NOT_ISOLATED = 1, 2, 4, 8
COVARIANCE_MAX_UNKNOWNS, COVARIANCE_MAX_WORK = 1000, 2e10

Function = CFUNCTYPE(c_int, c_void_p)


class Step(Structure):
    """malm_step, with the names of a Python result."""

    _fields_ = (
        ("nit", c_int64),
        ("fun", c_double),
        ("penalty", c_double),
        ("maxcv", c_double),
        ("optimality", c_double),
        ("omega_tilde", c_double),
        ("barrier", c_double),
        ("shift", c_double),
        ("length", c_double),
        ("seconds", c_double),
    )


class Call(Structure):
    """malm_call."""

    _fields_ = (
        ("x", c_void_p),
        ("out", c_void_p),
        ("sigma", c_double),
        ("weights", c_void_p),
        ("data", c_void_p),
        ("step", c_void_p),
        ("gradient", c_void_p),
        ("constraints", c_void_p),
        ("multipliers", c_void_p),
        ("bound_multipliers", c_void_p),
        ("dual_residual", c_void_p),
        ("count", c_int64),
    )


class Problem(Structure):
    """malm_problem. Arrays that the library only reads are bytes."""

    _fields_ = (
        ("size", c_size_t),
        ("n", c_int32),
        ("m", c_int32),
        ("objective", c_void_p),
        ("gradient", c_void_p),
        ("constraints", c_void_p),
        ("jacobian", c_void_p),
        ("hessian", c_void_p),
        ("omega", c_char_p),
        ("x_lower", c_char_p),
        ("x_upper", c_char_p),
        ("c_lower", c_char_p),
        ("c_upper", c_char_p),
        ("jacobian_count", c_int64),
        ("hessian_count", c_int64),
        ("jacobian_rows", c_char_p),
        ("jacobian_columns", c_char_p),
        ("hessian_rows", c_char_p),
        ("hessian_columns", c_char_p),
        ("data", c_void_p),
        ("row_gaps", c_char_p),
        ("objective_gaps", c_uint64),
        ("x_buffer", c_void_p),
        ("weights_buffer", c_void_p),
        ("out_buffer", c_void_p),
        ("progress", c_void_p),
        ("poll", c_void_p),
        ("x_scale", c_char_p),
        ("row_scale", c_char_p),
        ("objective_scale", c_double),
        ("detailed_progress", c_int64),
        ("loss", c_void_p),
        ("absolute_step", c_char_p),
        ("relative_step", c_char_p),
        ("batch_objective", c_void_p),
        ("batch_constraints", c_void_p),
        ("model", c_void_p),
    )


class NlOptions(Structure):
    """malm_nl_options."""

    _fields_ = (
        ("size", c_size_t),
        ("objective", c_int32),
        ("relax_integers", c_int32),
        ("no_hessian", c_int64),
        ("libraries", c_char_p),
    )


class Model(Structure):
    """malm_model."""

    _fields_ = (
        ("size", c_size_t),
        ("n", c_int32),
        ("m", c_int32),
        ("objective", c_int32),
        ("maximise", c_int32),
        ("x", c_void_p),
        ("multipliers", c_void_p),
        ("bound_multipliers", c_void_p),
        ("omega", c_void_p),
        ("x_lower", c_void_p),
        ("x_upper", c_void_p),
        ("c_lower", c_void_p),
        ("c_upper", c_void_p),
        ("row_gaps", c_void_p),
        ("jacobian_count", c_int64),
        ("hessian_count", c_int64),
        ("jacobian_rows", c_void_p),
        ("jacobian_columns", c_void_p),
        ("hessian_rows", c_void_p),
        ("hessian_columns", c_void_p),
        ("variable_names", c_void_p),
        ("row_names", c_void_p),
        ("handle", c_size_t),
    )


class Result(Structure):
    """malm_result."""

    _fields_ = (
        ("size", c_size_t),
        ("status", c_int32),
        ("warm_start", c_int32),
        ("multipliers", c_void_p),
        ("bound_multipliers", c_void_p),
        ("constraints", c_void_p),
        ("gradient", c_void_p),
        ("objective", c_double),
        ("penalty", c_double),
        ("violation", c_double),
        ("optimality", c_double),
        ("omega_tilde", c_double),
        ("barrier", c_double),
        ("steps", c_int64),
        ("factorizations", c_int64),
        ("objective_calls", c_int64),
        ("gradient_calls", c_int64),
        ("constraints_calls", c_int64),
        ("jacobian_calls", c_int64),
        ("hessian_calls", c_int64),
    )


class Covariance(Structure):
    """malm_covariance."""

    _fields_ = (
        ("size", c_size_t),
        ("absolute_sigma", c_int32),
        ("linearise_only", c_int32),
        ("matrix", c_void_p),
        ("standard_errors", c_void_p),
        ("jacobian", c_void_p),
        ("active_bounds", c_void_p),
        ("active_rows", c_void_p),
        ("rank", c_int64),
        ("degrees_of_freedom", c_int64),
        ("undetermined", c_int64),
        ("reduced_chi_square", c_double),
        ("loss_slopes", c_void_p),
        ("loss_curvatures", c_void_p),
    )


class Routines(Structure):
    """malm_routines."""

    _fields_ = tuple(
        (name, c_void_p) for name in ("run", "objective", "gradient", "constraints", "jacobian", "hessian")
    )


class Python(Structure):
    """malm_python."""

    _fields_ = tuple((name, c_void_p) for name in ("api", "objects", "sizes"))


class Sensitivity(Structure):
    """malm_sensitivity."""

    _fields_ = (
        ("size", c_size_t),
        ("count", c_int32),
        ("parameter_count", c_int32),
        ("parameters", c_void_p),
        ("objective_rates", c_void_p),
        ("gradient_rates", c_void_p),
        ("constraint_rates", c_void_p),
        ("omega_rates", c_void_p),
        ("x", c_void_p),
        ("multipliers", c_void_p),
        ("bound_multipliers", c_void_p),
        ("objective", c_void_p),
        ("penalty", c_void_p),
        ("below", c_void_p),
        ("above", c_void_p),
        ("active_bounds", c_void_p),
        ("active_rows", c_void_p),
        ("doubts", c_uint64),
    )


class Option(Structure):
    """malm_option."""

    _fields_ = (
        ("name", c_char_p),
        ("kind", c_char_p),
        ("default", c_char_p),
        ("range", c_char_p),
        ("help", c_char_p),
    )
