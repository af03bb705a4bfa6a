"""
    sensitivity(problem, result, parameters::Vector{Float64}; options...)

The derivatives of a solution in `parameters`, which the problem's functions read. They are moved to take differences,
and put back. Returns `x`, `multipliers`, `bound_multipliers`, `objective`, `penalty`, `below` and `above`, with a
column or an entry for each parameter; `omega`, the derivative of x when every ω above 0 rises; `doubts`; and `message`.
"""
function sensitivity(problem::Problem, result::Result, parameters::Vector{Float64}; settings...)
    n, m, k = length(result.x), problem.m, length(parameters)
    y = sized("the result's multipliers", result.multipliers, m)
    z = sized("the result's bound_multipliers", result.bound_multipliers, n)
    omega_rates = [zeros(m, k) (sized("omega", something(problem.omega, 0), m) .> 0)]
    matrices = (x = zeros(n, k + 1), multipliers = zeros(m, k + 1), bound_multipliers = zeros(n, k + 1))
    vectors = (objective = zeros(k + 1), penalty = zeros(k + 1), below = zeros(k + 1), above = zeros(k + 1))
    context = Context(problem, n, nothing)

    with_solver(as_texts(settings)) do solver
        solved = Ref(malm_result(; multipliers = pointer(y), bound_multipliers = pointer(z)))
        answer = Ref(malm_sensitivity(;
            count = k + 1, parameter_count = k, parameters = pointer(parameters), omega_rates = pointer(omega_rates),
            map(pointer, matrices)..., map(pointer, vectors)...,
        ))
        code = GC.@preserve y z parameters omega_rates matrices vectors begin
            with_problem(given -> malm_differentiate(solver, Ref(given), result.x, solved, answer), context)
        end
        context.failure === nothing || throw(something(context.failure))
        message = unsafe_string(malm_message(solver))
        code == 0 || throw(Refusal(code, message))
        (; map(all -> all[:, 1:k], matrices)..., map(all -> all[1:k], vectors)..., omega = matrices.x[:, end],
           doubts = Int(answer[].doubts), message = message)
    end
end
