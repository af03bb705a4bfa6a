# Turns a Problem into a malm_problem, and solves it.

# The library sees only pointers, so the lengths are checked here.
sized(name::String, ::Nothing, count::Integer) = nothing
sized(name::String, value::Real, count::Integer) = fill(Float64(value), count)
function sized(name::String, values::AbstractVector, count::Integer)
    length(values) == count || throw(DimensionMismatch("$name has $(length(values)) values; it must have $count"))
    return collect(Float64, values)
end

# Indices from 0. The spare entry keeps an empty pattern from being null, which would mean dense.
indices(name::String, ::Nothing) = (count = 0, rows = nothing, columns = nothing)
function indices(name::String, pattern::Tuple)
    rows, columns = pattern
    length(rows) == length(columns) || throw(DimensionMismatch("the rows and columns of $name differ in length"))
    all(>=(1), rows) && all(>=(1), columns) || throw(ArgumentError("the indices of $name start at 1"))
    from_zero(list) = push!(Int32[index - 1 for index in list], 0)
    return (count = length(rows), rows = from_zero(rows), columns = from_zero(columns))
end

address_of(::Nothing) = C_NULL
address_of(values::Vector) = pointer(values)

function checked(solver::Ptr{Cvoid}, code::Integer)
    code < 0 && throw(Refusal(code, unsafe_string(malm_message(solver))))
    return code
end

as_texts(settings) = Pair{String,String}[string(name) => string(value) for (name, value) in settings]

# A solver lives for one solve. A finaliser could enter Go from any task, at any moment.
function with_solver(action::Function, settings::Vector{Pair{String,String}})
    in_library() do
        solver = malm_new()
        solver == C_NULL && throw(OutOfMemoryError())
        try
            for (name, value) in settings
                checked(solver, malm_set_option(solver, name, value))
            end
            action(solver)
        finally
            malm_free(solver)
        end
    end
end

# Calls action with the malm_problem, while everything that it points to is kept alive.
function with_problem(action::Function, context::Context, model = Ptr{malm_model}(C_NULL))
    problem, n, m = context.problem, context.n, context.problem.m
    arrays = (
        omega = sized("omega", problem.omega, m),
        x_lower = sized("x_lower", problem.x_lower, n),
        x_upper = sized("x_upper", problem.x_upper, n),
        c_lower = sized("c_lower", problem.c_lower, m),
        c_upper = sized("c_upper", problem.c_upper, m),
        row_gaps = UInt8.(LINEAR .* sized("linear", problem.linear, m)),
        x_scale = sized("x_scale", problem.x_scale, n),
        row_scale = sized("row_scale", problem.row_scale, m),
        absolute_step = sized("absolute_step", problem.absolute_step, n),
        relative_step = sized("relative_step", problem.relative_step, n),
    )
    jacobian = indices("jacobian_pattern", problem.jacobian_pattern)
    hessian = indices("hessian_pattern", problem.hessian_pattern)
    GC.@preserve context arrays jacobian hessian begin
        action(malm_problem(;
            n = n, m = m, model = model,
            data = pointer_from_objref(context), objective_scale = something(problem.objective_scale, 0),
            jacobian_count = jacobian.count, hessian_count = hessian.count,
            jacobian_rows = address_of(jacobian.rows), jacobian_columns = address_of(jacobian.columns),
            hessian_rows = address_of(hessian.rows), hessian_columns = address_of(hessian.columns),
            map(address_of, arrays)..., callback_pointers(problem)...,
        ))
    end
end

function history_of(solver::Ptr{Cvoid})
    steps = Vector{malm_step}(undef, checked(solver, malm_history(solver, C_NULL, 0, 0)))
    checked(solver, malm_history(solver, steps, sizeof(malm_step), length(steps)))
    return steps
end

"""
    solve(problem, x0; options...) -> Result
    solve(problem, earlier::Result; options...) -> Result

Minimises `problem` from `x0`, or from the point and multipliers of an earlier result. `MALM.options()` lists the
options; `method` may be `:sqp`, or `:paper` for the paper's own algorithm. An exception in a callback ends the solve and is thrown
from here.
"""
solve(problem::Problem, x0::AbstractVector{<:Real}; settings...) = run_solve(problem, x0, nothing, settings)
solve(problem::Problem, earlier::Result; settings...) = run_solve(problem, earlier.x, earlier, settings)

# earlier is nothing, or has the fields of a Result that make a warm start.
function run_solve(problem::Problem, x0::AbstractVector, earlier, settings, model = Ptr{malm_model}(C_NULL))
    n, m, warm = length(x0), problem.m, earlier !== nothing
    0 <= m <= typemax(Int32) || throw(ArgumentError("m is $m; it must be from 0 to $(typemax(Int32))"))
    x, c = collect(Float64, x0), zeros(m)
    y = sized("the result's multipliers", warm ? earlier.multipliers : 0, m)
    z = sized("the result's bound_multipliers", warm ? earlier.bound_multipliers : 0, n)
    context = Context(problem, n, nothing)

    with_solver(as_texts(settings)) do solver
        outcome = Ref(malm_result(;
            warm_start = warm, omega_tilde = warm ? earlier.omega_tilde : 0.0, barrier = warm ? earlier.barrier : 0.0,
            multipliers = pointer(y), bound_multipliers = pointer(z), constraints = pointer(c),
        ))
        status = GC.@preserve y z c with_problem(given -> malm_solve(solver, Ref(given), x, outcome), context, model)
        context.failure === nothing || throw(something(context.failure))
        checked(solver, status)
        message, ending = unsafe_string(malm_message(solver)), outcome[]
        Result(Status(status), message, x, y, z, c, ending.objective, ending.penalty, ending.violation,
               ending.optimality, ending.omega_tilde, ending.barrier, ending.steps, history_of(solver))
    end
end
