# The declarations of malm.h. tests/test_julia.py compares them with the header.

@enum Status::Int32 begin
    CONVERGED = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    ITERATION_LIMIT = 3
    TIME_LIMIT = 4
    STALLED = 5
    EVALUATION_ERROR = 6
    STOPPED = 99
end

const INVALID_INPUT = Cint(-1)
const UNKNOWN_OPTION = Cint(-2)
const TOO_LARGE = Cint(-3)
const WRONG_DERIVATIVE = Cint(-4)
const BUSY = Cint(-5)
const INTERNAL_ERROR = Cint(-6)

const OK = Cint(0)
const ABORT = Cint(2)

const LINEAR = Cint(4)

struct malm_step
    number::Int64
    objective::Cdouble
    penalty::Cdouble
    violation::Cdouble
    optimality::Cdouble
    omega_tilde::Cdouble
    barrier::Cdouble
    shift::Cdouble
    length::Cdouble
    seconds::Cdouble
end

struct malm_call
    x::Ptr{Cdouble}
    out::Ptr{Cdouble}
    sigma::Cdouble
    weights::Ptr{Cdouble}
    data::Ptr{Cvoid}
    step::Ptr{malm_step}
    gradient::Ptr{Cdouble}
    constraints::Ptr{Cdouble}
    multipliers::Ptr{Cdouble}
    bound_multipliers::Ptr{Cdouble}
    dual_residual::Ptr{Cdouble}
    count::Int64
end

Base.@kwdef struct malm_problem
    size::Csize_t = sizeof(malm_problem)
    n::Int32 = 0
    m::Int32 = 0
    objective::Ptr{Cvoid} = C_NULL
    gradient::Ptr{Cvoid} = C_NULL
    constraints::Ptr{Cvoid} = C_NULL
    jacobian::Ptr{Cvoid} = C_NULL
    hessian::Ptr{Cvoid} = C_NULL
    omega::Ptr{Cdouble} = C_NULL
    x_lower::Ptr{Cdouble} = C_NULL
    x_upper::Ptr{Cdouble} = C_NULL
    c_lower::Ptr{Cdouble} = C_NULL
    c_upper::Ptr{Cdouble} = C_NULL
    jacobian_count::Int64 = 0
    hessian_count::Int64 = 0
    jacobian_rows::Ptr{Int32} = C_NULL
    jacobian_columns::Ptr{Int32} = C_NULL
    hessian_rows::Ptr{Int32} = C_NULL
    hessian_columns::Ptr{Int32} = C_NULL
    data::Ptr{Cvoid} = C_NULL
    row_gaps::Ptr{UInt8} = C_NULL
    objective_gaps::UInt64 = 0
    x_buffer::Ptr{Cdouble} = C_NULL
    weights_buffer::Ptr{Cdouble} = C_NULL
    out_buffer::Ptr{Cdouble} = C_NULL
    progress::Ptr{Cvoid} = C_NULL
    poll::Ptr{Cvoid} = C_NULL
    x_scale::Ptr{Cdouble} = C_NULL
    row_scale::Ptr{Cdouble} = C_NULL
    objective_scale::Cdouble = 0
    detailed_progress::Int64 = 0
    loss::Ptr{Cvoid} = C_NULL
    absolute_step::Ptr{Cdouble} = C_NULL
    relative_step::Ptr{Cdouble} = C_NULL
    batch_objective::Ptr{Cvoid} = C_NULL
    batch_constraints::Ptr{Cvoid} = C_NULL
end

Base.@kwdef struct malm_result
    size::Csize_t = sizeof(malm_result)
    status::Int32 = 0
    warm_start::Int32 = 0
    multipliers::Ptr{Cdouble} = C_NULL
    bound_multipliers::Ptr{Cdouble} = C_NULL
    constraints::Ptr{Cdouble} = C_NULL
    gradient::Ptr{Cdouble} = C_NULL
    objective::Cdouble = 0
    penalty::Cdouble = 0
    violation::Cdouble = 0
    optimality::Cdouble = 0
    omega_tilde::Cdouble = 0
    barrier::Cdouble = 0
    steps::Int64 = 0
    factorizations::Int64 = 0
    objective_calls::Int64 = 0
    gradient_calls::Int64 = 0
    constraints_calls::Int64 = 0
    jacobian_calls::Int64 = 0
    hessian_calls::Int64 = 0
end

struct malm_option
    name::Cstring
    kind::Cstring
    default_value::Cstring
    range::Cstring
    help::Cstring
end

malm_new() = ccall(entry(:malm_new), Ptr{Cvoid}, ())
malm_free(solver) = ccall(entry(:malm_free), Cvoid, (Ptr{Cvoid},), solver)
malm_set_option(solver, name, value) =
    ccall(entry(:malm_set_option), Cint, (Ptr{Cvoid}, Cstring, Cstring), solver, name, value)
malm_option_at(index) = ccall(entry(:malm_option_at), Ptr{malm_option}, (Cint,), index)
malm_solve(solver, problem, x, result) =
    ccall(entry(:malm_solve), Cint, (Ptr{Cvoid}, Ref{malm_problem}, Ptr{Cdouble}, Ref{malm_result}),
          solver, problem, x, result)
malm_history(solver, steps, step_size, capacity) =
    ccall(entry(:malm_history), Int64, (Ptr{Cvoid}, Ptr{malm_step}, Csize_t, Int64), solver, steps, step_size, capacity)
malm_message(solver) = ccall(entry(:malm_message), Cstring, (Ptr{Cvoid},), solver)
malm_version() = ccall(entry(:malm_version), Cstring, ())
