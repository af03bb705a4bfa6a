import MALM
using Test

# Minimises x₁ + 2x₂ on the circle ‖x‖² = 5. The solution is (-1, -2), with y = -1/2.
circle(; more...) =
    MALM.Problem(; m = 1, objective = x -> x[1] + 2 * x[2], constraints = (c, x) -> fill!(c, x' * x - 5), more...)
const start = [-2.0, -0.5]
solved(result) = result.status == MALM.CONVERGED && isapprox(result.x, [-1, -2]; atol = 1e-6)

@testset "MALM" begin
    @testset "derivatives" begin
        result = MALM.solve(circle(), start)
        @test solved(result)
        @test isapprox(result.multipliers, [-0.5]; atol = 1e-6)
        @test result.history[end].number == result.steps
        shown = repr("text/plain", result)
        @test startswith(shown, "CONVERGED") && occursin(string(result.x), shown) && !occursin("malm_step", shown)

        dense = circle(
            gradient = (g, x) -> copyto!(g, [1, 2]),
            jacobian = (J, x) -> copyto!(J, 2 .* x),
            hessian = (H, x, sigma, weights) -> (H[1, 1] = H[2, 2] = 2 * weights[1]),
        )
        @test solved(MALM.solve(dense, start; check_derivatives = true))
        sparse = circle(jacobian_pattern = ([1, 1], [2, 1]), jacobian = (J, x) -> copyto!(J, 2 .* reverse(x)))
        @test solved(MALM.solve(sparse, start; check_derivatives = true))
    end

    @testset "limits, options and warm starts" begin
        @test isapprox(MALM.solve(circle(x_lower = [-Inf, -1], c_upper = 5), start).x, [-3, -1]; atol = 1e-6)
        @test MALM.solve(circle(), start; maxiter = 1).status == MALM.ITERATION_LIMIT
        @test MALM.solve(circle(progress = (step, x) -> step.number < 2), start).steps == 2
        cold = MALM.solve(circle(), start)
        @test MALM.solve(circle(), cold).steps < cold.steps
        @test "tol" in [option.name for option in MALM.options()]
        @test MALM.version() >= v"0.1.0"
    end

    @testset "the paper's method" begin
        result = MALM.solve(circle(omega = 1e-8), start; method = :paper)
        @test solved(result) && result.history[1].omega_tilde == 0.1
    end

    @testset "linear rows without f" begin
        function calls_to_refute(linear)
            calls = 0
            clash(c, x) = (calls += 1; copyto!(c, sum(x) .- [1, 2]))
            @test MALM.solve(MALM.Problem(m = 2, constraints = clash, linear = linear), start).status == MALM.INFEASIBLE
            return calls
        end
        @test calls_to_refute(true) == calls_to_refute([true, true]) < calls_to_refute(false)
        @test_throws DimensionMismatch MALM.solve(circle(linear = [false, false]), start)
        @test solved(MALM.solve(MALM.Problem((getfield(circle(), k) for k in 1:14)...), start))
    end

    @testset "losses" begin
        level(; more...) = MALM.Problem(; m = 3, constraints = (c, x) -> c .= x[1] .- [0, 1, 50], omega = 1, more...)
        soft(z) = (2 * sqrt(1 + z) - 2, 1 / sqrt(1 + z), -0.5 / (1 + z)^1.5)
        @test MALM.solve(level(), [0.0]; loss = "huber").x[1] ≈ 1 atol = 1e-6
        @test MALM.solve(level(loss = soft), [0.0]).x ≈ MALM.solve(level(), [0.0]; loss = "soft_l1").x atol = 1e-6
    end

    @testset "steps and batches" begin
        seen = Matrix{Float64}[]
        batched = circle(
            absolute_step = 1e-5,
            batch_objective = (f, X) -> (push!(seen, X); f .= X[1, :] .+ 2 .* X[2, :]),
            batch_constraints = (C, X) -> (C .= sum(X .^ 2; dims = 1) .- 5),
        )
        @test solved(MALM.solve(batched, start))
        @test isapprox(seen[1] .- start, [1e-5 0; 0 1e-5]; atol = 1e-12)
    end

    @testset "scales" begin
        path(; scales...) = [step.objective for step in MALM.solve(circle(; scales...), start).history]
        @test solved(MALM.solve(circle(x_scale = [4, 0], row_scale = 8, objective_scale = 2), start))
        @test path(x_scale = 0, row_scale = [0], objective_scale = 0) == path()
        @test path(x_scale = [64, 1]) != path()
        @test path(x_scale = 64) == path(x_scale = [64, 64])
        @test_throws DimensionMismatch path(x_scale = [1, 1, 1])
        @test_throws MALM.Refusal path(row_scale = -1)
        @test_throws MALM.Refusal path(objective_scale = NaN)
    end

    @testset "errors" begin
        @test_throws DomainError MALM.solve(MALM.Problem(objective = x -> log(x[1])), start)
        @test_throws DimensionMismatch MALM.solve(circle(omega = [1, 1]), start)
        @test_throws ArgumentError MALM.solve(circle(jacobian_pattern = ([0], [1])), start)
        @test_throws MALM.Refusal MALM.solve(circle(omega = -1), start)
        @test_throws MALM.Refusal MALM.solve(circle(), start; tolerance = 1e-3)
    end

    @testset "sensitivity" begin
        r = [5.0]
        problem = MALM.Problem(m = 1, objective = x -> x[1] + 2x[2], constraints = (c, x) -> c[1] = x' * x - r[1], omega = 1e-9)
        result = MALM.solve(problem, [-2, -0.5])
        found = MALM.sensitivity(problem, result, r)
        @test isapprox(found.x, [-0.1; -0.2;;]; atol = 1e-6) && found.doubts == 0 && r == [5]
        @test isapprox(found.omega, [-0.05, -0.1]; atol = 1e-6)
        r[1] = 9
        @test_throws MALM.Refusal MALM.sensitivity(problem, result, r)
    end

    @testset "tasks" begin
        @test solved(MALM.solve(circle(progress = (step, x) -> solved(MALM.solve(circle(), start))), start))
        yielding = circle(progress = (step, x) -> yield())
        tasks = [Threads.@spawn(MALM.solve(yielding, start)) for _ in 1:8]
        @test all(task -> solved(fetch(task)), tasks)
    end

    @testset "an .nl file" begin
        path = tempname() * ".nl"
        write(path, "g3 1 1 0\n1 1 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n1 0\n0 0\n0 0 0 0 0\n",
              "C0\nn0\nO0 1\no16\no77\nv0\nr\n2 2\nb\n3\nJ0 1\n0 1\nd1\n0 -4\n")  # maximises -x² with x ≥ 2
        @test MALM.solve_nl(path).objective ≈ -4 atol = 1e-6
        @test MALM.solve_nl(path; omega = 0.5, tol = 1e-9).x ≈ [1] atol = 1e-6
        rm(path)
        @test_throws MALM.Refusal MALM.solve_nl(path)
    end

    # Julia does each of these through a signal handler, which it shares with Go.
    @testset "signals" begin
        collecting = circle(progress = (step, x) -> GC.gc(false))
        tasks = [Threads.@spawn(MALM.solve(collecting, start)) for _ in 1:4]
        @test all(task -> solved(fetch(task)), tasks)

        endless(x) = endless(x) + 1
        @test_throws StackOverflowError MALM.solve(circle(objective = endless), start)

        function press_ctrl_c(step, x)
            run(`kill -INT $(getpid())`; wait = false)
            sleep(30)
            return false
        end
        Base.exit_on_sigint(false)
        @test_throws InterruptException MALM.solve(circle(progress = press_ctrl_c), start)
        @test solved(MALM.solve(circle(), start))
    end
end
