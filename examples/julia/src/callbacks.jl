# What the library calls. These are plain functions that find their state through the data pointer, because
# @cfunction closures do not work on ARM. The user's functions get Julia's own arrays, which they may keep.

mutable struct Context
    problem::Problem
    n::Int
    failure::Union{Nothing,Some{Any}}
end

read_values(from::Ptr{Cdouble}, count::Integer) = Float64[unsafe_load(from, k) for k in 1:count]

function write_values(to::Ptr{Cdouble}, values::AbstractVector, count::Integer)
    length(values) == count || throw(DimensionMismatch("a callback resized its output from $count values"))
    for k in 1:count
        unsafe_store!(to, Float64(values[k]), k)
    end
    return OK
end

# No exception may unwind Go's frames, so it is kept for `solve` to throw.
function guarded(action::Function, address::Ptr{malm_call})::Cint
    call = unsafe_load(address)
    context = unsafe_pointer_to_objref(call.data)::Context
    context.failure === nothing || return ABORT
    try
        return reenable_sigint(() -> action(context.problem, context.n, call))::Cint
    catch failure
        context.failure = Some{Any}(failure)
        return ABORT
    end
end

function evaluate(fill_values::Function, to::Ptr{Cdouble}, count::Integer)
    values = zeros(count)
    fill_values(values)
    return write_values(to, values, count)
end

function on_objective(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        write_values(call.out, [problem.objective(read_values(call.x, n))], 1)
    end
end

function on_gradient(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        evaluate(values -> problem.gradient(values, read_values(call.x, n)), call.out, n)
    end
end

function on_constraints(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        evaluate(values -> problem.constraints(values, read_values(call.x, n)), call.out, problem.m)
    end
end

function on_jacobian(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        fill_values = values -> problem.jacobian(values, read_values(call.x, n))
        pattern = problem.jacobian_pattern
        pattern === nothing || return evaluate(fill_values, call.out, length(pattern[1]))
        matrix = zeros(problem.m, n)
        fill_values(matrix)
        write_values(call.out, vec(permutedims(matrix)), problem.m * n)
    end
end

function on_hessian(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        weights = read_values(call.weights, problem.m)
        fill_values = values -> problem.hessian(values, read_values(call.x, n), call.sigma, weights)
        pattern = problem.hessian_pattern
        pattern === nothing || return evaluate(fill_values, call.out, length(pattern[1]))
        matrix = zeros(n, n)
        fill_values(matrix)
        write_values(call.out, [matrix[i, j] for i in 1:n for j in 1:i], div(n * (n + 1), 2))
    end
end

read_points(call::malm_call, n::Integer) = reshape(read_values(call.x, n * call.count), n, :)

function on_batch_objective(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        evaluate(values -> problem.batch_objective(values, read_points(call, n)), call.out, call.count)
    end
end

function on_batch_constraints(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        fill_values = values -> problem.batch_constraints(reshape(values, problem.m, :), read_points(call, n))
        evaluate(fill_values, call.out, problem.m * call.count)
    end
end

function on_progress(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        problem.progress(unsafe_load(call.step), read_values(call.x, n)) === false ? ABORT : OK
    end
end

# Lets Ctrl-C in during long factorisations.
on_poll(address::Ptr{malm_call})::Cint = guarded((problem, n, call) -> OK, address)

function on_loss(address::Ptr{malm_call})::Cint
    guarded(address) do problem, n, call
        triples = map(problem.loss, read_values(call.weights, problem.m))
        write_values(call.out, [triple[k] for k in 1:3 for triple in triples], 3 * problem.m)
    end
end

function callback_pointers(problem::Problem)
    only_if(given, callback) = given === nothing ? C_NULL : callback
    return (
        objective = only_if(problem.objective, @cfunction(on_objective, Cint, (Ptr{malm_call},))),
        gradient = only_if(problem.gradient, @cfunction(on_gradient, Cint, (Ptr{malm_call},))),
        constraints = only_if(problem.constraints, @cfunction(on_constraints, Cint, (Ptr{malm_call},))),
        jacobian = only_if(problem.jacobian, @cfunction(on_jacobian, Cint, (Ptr{malm_call},))),
        hessian = only_if(problem.hessian, @cfunction(on_hessian, Cint, (Ptr{malm_call},))),
        progress = only_if(problem.progress, @cfunction(on_progress, Cint, (Ptr{malm_call},))),
        poll = @cfunction(on_poll, Cint, (Ptr{malm_call},)),
        loss = only_if(problem.loss, @cfunction(on_loss, Cint, (Ptr{malm_call},))),
        batch_objective = only_if(problem.batch_objective, @cfunction(on_batch_objective, Cint, (Ptr{malm_call},))),
        batch_constraints = only_if(problem.batch_constraints, @cfunction(on_batch_constraints, Cint, (Ptr{malm_call},))),
    )
end
