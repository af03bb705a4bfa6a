# Minimises -x₁ - x₂ + ‖c(x)‖²/(2ω), where c says that x lies on two circles that do not quite agree.
#
#     make lib
#     MALM_LIBRARY=$PWD/build/libmalm.so julia --project=julia julia/circles.jl
import MALM

const centres = [-0.01, 0.01]

problem = MALM.Problem(
    m = 2,
    omega = 1e-6,
    objective = x -> -x[1] - x[2],
    gradient = (g, x) -> fill!(g, -1),
    constraints = (c, x) -> (c .= (x[1] .- centres) .^ 2 .+ (x[2]^2 - 2)),
    jacobian = function (J, x)
        J[:, 1] .= 2 .* (x[1] .- centres)
        J[:, 2] .= 2 * x[2]
    end,
    # The Hessian is diagonal. f is linear, so sigma plays no part.
    hessian_pattern = (1:2, 1:2),
    hessian = (values, x, sigma, weights) -> fill!(values, 2 * sum(weights)),
)

result = MALM.solve(problem, [2.0, 1.0]; maxiter = 100)
println(result.status, ": ", result.message)
println("x = ", join(result.x, " "))
println("y = ", join(result.multipliers, " "))
