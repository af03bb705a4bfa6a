# Models in .nl files. Like a solver, a model lives for one solve.

"""
    solve_nl(path; objective = 0, relax_integers = false, omega = 0, progress = nothing, options...) -> Result

Solves the model in an `.nl` file from its own start, without calling Julia for its functions. `objective` counts from
1, and -1 means none. `omega` is for the rows that have none from the suffix. The result is in the file's own sense.
"""
function solve_nl(path::AbstractString; objective::Integer = 0, relax_integers::Bool = false, omega::Real = 0,
                  progress = nothing, settings...)
    address, file = Ref(Ptr{malm_model}(C_NULL)), String(path)
    options = Ref(malm_nl_options(; objective = objective, relax_integers = relax_integers))
    try
        with_solver(solver -> checked(solver, malm_read_nl(solver, file, options, address)), Pair{String,String}[])
        model = unsafe_load(address[])
        given(values, count) = values == C_NULL ? zeros(count) : read_values(values, count)
        cold = model.multipliers == C_NULL && model.bound_multipliers == C_NULL
        warm = (multipliers = given(model.multipliers, model.m), bound_multipliers = given(model.bound_multipliers, model.n),
                omega_tilde = 0.0, barrier = 0.0)
        omegas = Float64[isnan(own) ? omega : own for own in read_values(model.omega, model.m)]
        problem = Problem(; m = model.m, omega = omegas, progress = progress)
        return run_solve(problem, read_values(model.x, model.n), cold ? nothing : warm, settings, address[])
    finally
        in_library(() -> malm_free_model(address[]))
    end
end
