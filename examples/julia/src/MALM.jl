"""
Minimises f(x) + ‖c(x)‖²/(2ω) with bounds and constraints, through libmalm. See `MALM.Problem` and `MALM.solve`.
"""
module MALM

import Libdl

include("library.jl")
include("abi.jl")

const Values = Union{Nothing,Real,AbstractVector{<:Real}}
const Pattern = Union{Nothing,Tuple{AbstractVector{<:Integer},AbstractVector{<:Integer}}}

"""
    Problem(; m, objective, gradient, constraints, jacobian, hessian, omega, x_lower, x_upper, c_lower, c_upper,
            jacobian_pattern, hessian_pattern, progress, linear, x_scale, row_scale, objective_scale, loss,
            absolute_step, relative_step, batch_objective, batch_constraints)

A problem with `m` rows. The functions are `objective(x)`, `gradient(g, x)`, `constraints(c, x)`, `jacobian(J, x)` and
`hessian(H, x, sigma, weights)`; all but the first fill their first argument. A missing derivative is estimated.
A pattern is `(rows, columns)`, from 1, and makes `J` or `H` a vector. `progress(step, x)` stops by returning `false`.
Without `objective`, f = 0. `linear` is a `Bool`, or one for each row, and promises that those rows have no curvature.
The scales are the sizes of a typical change of each unknown, of each row and of f; 0 leaves one to the solver.
`loss(z)` returns `(ρ, ρ′, ρ″)` of a robust loss of your own; the usual ones are the option `loss`.
The steps are those of differences. `batch_objective(f, X)` and `batch_constraints(C, X)` take the points of a difference
together, as the columns of `X`, and fill an entry of `f` or a column of `C` for each.
"""
Base.@kwdef struct Problem
    m::Int = 0
    objective::Any = nothing
    gradient::Any = nothing
    constraints::Any = nothing
    jacobian::Any = nothing
    hessian::Any = nothing
    omega::Values = nothing
    x_lower::Values = nothing
    x_upper::Values = nothing
    c_lower::Values = nothing
    c_upper::Values = nothing
    jacobian_pattern::Pattern = nothing
    hessian_pattern::Pattern = nothing
    progress::Any = nothing
    linear::Union{Bool,AbstractVector{Bool}} = false
    x_scale::Values = nothing
    row_scale::Values = nothing
    objective_scale::Union{Nothing,Real} = nothing
    loss::Any = nothing
    absolute_step::Values = nothing
    relative_step::Values = nothing
    batch_objective::Any = nothing
    batch_constraints::Any = nothing
end

# The positional form of 0.1.0, which ends at `progress`.
Problem(fields::Vararg{Any,14}) = Problem(fields..., false, fill(nothing, fieldcount(Problem) - 15)...)

"The end of a solve. The fields mean what those of `malm_result` do."
struct Result
    status::Status
    message::String
    x::Vector{Float64}
    multipliers::Vector{Float64}
    bound_multipliers::Vector{Float64}
    constraints::Vector{Float64}
    objective::Float64
    penalty::Float64
    violation::Float64
    optimality::Float64
    omega_tilde::Float64
    barrier::Float64
    steps::Int
    history::Vector{malm_step}
end

# The default would print the whole history.
function Base.show(io::IO, ::MIME"text/plain", result::Result)
    print(io, result.status, ": ", result.message)
    for name in (:x, :objective, :penalty, :violation, :multipliers, :steps)
        print(IOContext(io, :limit => true), "\n  ", rpad(name, 12), getfield(result, name))
    end
end

"A call that the library refused. `code` is one of its negative codes, such as `MALM.INVALID_INPUT`."
struct Refusal <: Exception
    code::Int
    message::String
end

Base.showerror(io::IO, refusal::Refusal) = print(io, "MALM: ", refusal.message)

include("callbacks.jl")
include("solve.jl")

"Returns the library's release."
version() = VersionNumber(in_library(() -> unsafe_string(malm_version())))

"Returns each option's name, kind, default, range and help."
function options()
    list = NamedTuple[]
    while (address = in_library(() -> malm_option_at(length(list)))) != C_NULL
        option = unsafe_load(address)
        texts = map(unsafe_string, (option.name, option.kind, option.default_value, option.range, option.help))
        push!(list, NamedTuple{(:name, :kind, :default, :range, :help)}(texts))
    end
    return list
end

end
