// malm.hpp as a program uses it. It is one file, because each file pays for compiling GoogleTest's header.
#include <cmath>
#include <cstdio>
#include <fstream>
#include <limits>
#include <random>
#include <thread>

#include <gtest/gtest.h>
#include <malm.hpp>

namespace {

using malm::In;
using malm::Out;
using malm::Status;

const std::vector<double> start = {-2, -0.5};

// Minimises x0 + 2 x1 on the circle |x|^2 = 5. The solution is (-1, -2), with y = -1/2.
malm::Problem circle() {
    malm::Problem problem;
    problem.n = 2;
    problem.m = 1;
    problem.objective = [](In x) { return x[0] + 2 * x[1]; };
    problem.gradient = [](In, Out g) { g[0] = 1, g[1] = 2; };
    problem.constraints = [](In x, Out c) { c[0] = x[0] * x[0] + x[1] * x[1] - 5; };
    problem.jacobian = [](In x, Out values) { values[0] = 2 * x[0], values[1] = 2 * x[1]; };
    problem.hessian = [](In, double, In w, Out values) { values[0] = values[2] = 2 * w[0], values[1] = 0; };
    return problem;
}

// The line 3 + 1.2 t through five points leaves squares of 1.6.
malm::Problem line_fit() {
    malm::Problem problem;
    problem.n = 2;
    problem.m = 5;
    problem.omega.assign(5, 4);
    problem.constraints = [](In x, Out c) {
        const double data[] = {1, 2, 2, 4, 6};
        for (int i = 0; i < 5; i++) c[i] = x[0] + x[1] * (i - 2) - data[i];
    };
    return problem;
}

void expect_near(const std::vector<double> &values, const std::vector<double> &expected) {
    ASSERT_EQ(values.size(), expected.size());
    for (std::size_t k = 0; k < values.size(); k++) EXPECT_NEAR(values[k], expected[k], 1e-6) << "at " << k;
}

void expect_solved(const malm::Result &result) {
    EXPECT_TRUE(result.success()) << result.message;
    expect_near(result.x, {-1, -2});
}

void expect_error(int code, const std::string &words, const std::function<void()> &call) {
    try {
        call();
        ADD_FAILURE() << "nothing was thrown; expected: " << words;
    } catch (const malm::Error &error) {
        EXPECT_EQ(error.code(), code) << error.what();
        EXPECT_NE(std::string(error.what()).find(words), std::string::npos) << error.what();
    }
}

// Makes the function run the action first.
template <class Value, class... Arguments>
void before(std::function<Value(Arguments...)> &function, std::function<void()> action) {
    function = [function, action](Arguments... arguments) { return action(), function(arguments...); };
}

TEST(Solve, FillsTheResult) {
    malm::Problem problem = circle();
    std::int64_t calls[5] = {};
    before(problem.objective, [&] { calls[0]++; });
    before(problem.gradient, [&] { calls[1]++; });
    before(problem.constraints, [&] { calls[2]++; });
    before(problem.jacobian, [&] { calls[3]++; });
    before(problem.hessian, [&] { calls[4]++; });
    const malm::Result result = malm::Solver().solve(problem, start);

    expect_solved(result);
    expect_near(result.multipliers, {-0.5});
    expect_near(result.bound_multipliers, {0, 0});
    expect_near(result.constraints, {0});
    expect_near(result.gradient, {1, 2});
    expect_near({result.objective, result.penalty, result.violation, result.optimality}, {-5, 0, 0, 0});
    const std::int64_t counted[] = {result.objective_calls, result.gradient_calls, result.constraints_calls,
                                    result.jacobian_calls, result.hessian_calls};
    EXPECT_TRUE(std::equal(calls, calls + 5, counted));
    EXPECT_GT(result.factorizations, 0);
    EXPECT_EQ(result.history.back().number, result.steps);
    EXPECT_FALSE(result.message.empty());
    EXPECT_STREQ(malm::name(result.status), "CONVERGED");
}

TEST(Solve, EstimatesMissingDerivatives) {
    malm::Problem problem = circle();
    problem.jacobian = [](In, Out values) { values[0] = values[1] = 7; };
    problem.row_gaps = {MALM_NO_JACOBIAN};
    problem.gradient = nullptr;
    problem.hessian = nullptr;
    expect_solved(malm::Solver().solve(problem, start));
}

TEST(Solve, HeedsOmegaBoundsAndLimits) {
    malm::Problem problem = circle();
    problem.omega = {0.1};
    malm::Result result = malm::Solver().solve(problem, start);
    expect_near({result.constraints[0], 2 * result.x[0] * result.multipliers[0]}, {-0.1 * result.multipliers[0], 1});

    problem = circle();
    problem.c_lower = {-4};
    problem.c_upper = {5};
    problem.x_lower = {-MALM_NO_LIMIT, -1};
    problem.x_upper = {0, std::numeric_limits<double>::infinity()};
    result = malm::Solver().solve(problem, start);
    expect_near(result.x, {-3, -1});
    expect_near(result.bound_multipliers, {0, 2 - 1.0 / 3});
}

TEST(Solve, ViewsHaveTheLengthsOfThePatterns) {
    malm::Problem problem = circle();
    problem.jacobian_pattern = malm::Pattern{{0, 0, 0}, {1, 0, 1}};
    problem.jacobian = [](In x, Out values) {
        ASSERT_TRUE(x.size() == 2 && values.size() == 3);
        values[0] = values[2] = x[1], values[1] = 2 * x[0];
    };
    problem.hessian_pattern = malm::Pattern{{0, 1}, {0, 1}};
    problem.hessian = [](In, double, In weights, Out values) {
        ASSERT_TRUE(weights.size() == 1 && values.size() == 2);
        for (double &value : values) value = 2 * weights[0];
    };
    expect_solved(malm::Solver().set("check_derivatives", true).solve(problem, start));
}

TEST(Solve, AnEmptyPatternIsAMatrixOfZeros) {
    malm::Problem problem;
    problem.n = 1;
    problem.objective = [](In x) { return x[0]; };
    problem.x_lower = {2};
    problem.hessian_pattern.emplace();
    problem.hessian = [](In, double, In, Out values) { EXPECT_EQ(values.size(), 0u); };
    expect_near(malm::Solver().solve(problem, {5}).x, {2});
}

TEST(Solve, ResumesFromAResult) {
    malm::Solver solver;
    const malm::Result cold = solver.solve(circle(), start), warm = solver.resume(circle(), cold);
    expect_solved(warm);
    EXPECT_LT(warm.steps, cold.steps);
    malm::Result other = cold;
    other.multipliers.clear();
    expect_error(MALM_INVALID_INPUT, "multipliers has 0 values", [&] { solver.resume(circle(), other); });
}

TEST(Callbacks, ProgressAndPollCanStop) {
    malm::Problem problem = circle();
    problem.progress = [](const malm::Step &step, In x) {
        EXPECT_NEAR(step.objective, x[0] + 2 * x[1], 1e-9);
        return step.number < 2;
    };
    const malm::Result result = malm::Solver().solve(problem, start);
    EXPECT_TRUE(result.status == Status::stopped && result.steps == 2 && !result.success());

    problem = circle();
    before(problem.objective, [] { std::this_thread::sleep_for(std::chrono::milliseconds(50)); });
    problem.poll = [] { return false; };
    EXPECT_TRUE(malm::Solver().solve(problem, start).status == Status::stopped);
    problem.poll = []() -> bool { throw malm::Undefined(); };
    EXPECT_THROW(malm::Solver().solve(problem, start), malm::Undefined);
}

TEST(Callbacks, UndefinedShortensTheStep) {
    malm::Problem problem = circle();
    int calls = 0;
    before(problem.objective, [&] {
        if (++calls == 2) throw malm::Undefined();
    });
    expect_solved(malm::Solver().solve(problem, start));
    calls = 1;
    EXPECT_TRUE(malm::Solver().solve(problem, start).status == Status::evaluation_error);
}

struct Failure {  // not a std::exception
    int call;
};

TEST(Exceptions, ReachTheCallerFromAnyCall) {
    malm::Problem problem = circle();
    problem.progress = [](const malm::Step &, In) { return true; };
    int calls = 0, fatal = 0;
    const auto count = [&] {
        if (++calls == fatal) throw Failure{calls};
    };
    for (auto *function : {&problem.gradient, &problem.constraints, &problem.jacobian}) before(*function, count);
    before(problem.objective, count);
    before(problem.hessian, count);
    before(problem.progress, count);

    malm::Solver solver;
    expect_solved(solver.solve(problem, start));
    for (fatal = calls; fatal > 0; fatal--) {
        calls = 0;
        try {
            solver.solve(problem, start);
            ADD_FAILURE() << "nothing was thrown at call " << fatal;
        } catch (const Failure &failure) {
            EXPECT_TRUE(failure.call == fatal && calls == fatal);
        }
    }
    expect_solved(solver.solve(problem, start));
}

TEST(Exceptions, PassThroughNestedSolves) {
    malm::Problem inner = circle(), outer = circle();
    before(outer.objective, [&] { expect_solved(malm::Solver().solve(inner, start)); });
    expect_solved(malm::Solver().solve(outer, start));
    before(inner.hessian, [] { throw std::out_of_range("inner"); });
    EXPECT_THROW(malm::Solver().solve(outer, start), std::out_of_range);
}

TEST(Exceptions, StayOnTheirThread) {
    std::vector<std::thread> threads;
    for (int id = 0; id < 8; id++) {
        threads.emplace_back([id] {
            malm::Solver solver;
            malm::Problem failing = circle();
            before(failing.hessian, [id] { throw id; });
            for (int round = 0; round < 50; round++) {
                int caught = -1;
                try {
                    solver.solve(failing, start);
                } catch (int thrown) {
                    caught = thrown;
                }
                EXPECT_EQ(caught, id);
                expect_solved(solver.solve(circle(), start));
            }
        });
    }
    for (std::thread &thread : threads) thread.join();
}

TEST(Input, IsRefusedByName) {
    const auto refused = [](const char *words, void (*spoil)(malm::Problem &), int code = MALM_INVALID_INPUT) {
        malm::Problem problem = circle();
        spoil(problem);
        expect_error(code, words, [&] { malm::Solver().set("max_memory", 1e7).solve(problem, start); });
    };
    refused("n is 0", [](malm::Problem &p) { p.n = 0; });
    refused("m is -1", [](malm::Problem &p) { p.m = -1; });
    refused("the start has 2 values; it must have 3", [](malm::Problem &p) { p.n = 3; });
    refused("omega has 2 values; it must have 1", [](malm::Problem &p) { p.omega = {1, 1}; });
    refused("c_lower has 2", [](malm::Problem &p) { p.c_lower = {1, 1}; });
    refused("c_upper has 2", [](malm::Problem &p) { p.c_upper = {1, 1}; });
    refused("x_lower has 1", [](malm::Problem &p) { p.x_lower = {1}; });
    refused("x_upper has 1", [](malm::Problem &p) { p.x_upper = {1}; });
    refused("row_gaps has 2", [](malm::Problem &p) { p.row_gaps = {0, 0}; });
    refused("jacobian_pattern.columns", [](malm::Problem &p) { p.jacobian_pattern = malm::Pattern{{0}, {}}; });
    refused("hessian_pattern.columns", [](malm::Problem &p) { p.hessian_pattern = malm::Pattern{{}, {0}}; });
    refused("omega", [](malm::Problem &p) { p.omega = {-1}; });
    refused("large", [](malm::Problem &p) { p.m = 1000000; }, MALM_TOO_LARGE);
}

TEST(Options, AreSetListedAndReset) {
    malm::Solver solver;
    for (const malm::Option &option : malm::options()) solver.set(option.name, option.default_value);
    EXPECT_STREQ(malm::options().at(0).name, malm_option_at(0)->name);
    EXPECT_TRUE(solver.set("maxiter", 1).solve(circle(), start).status == Status::iteration_limit);
    solver.reset_options();
    expect_solved(solver.set("max_time", std::numeric_limits<double>::infinity()).solve(circle(), start));
    expect_error(MALM_UNKNOWN_OPTION, "tolerance", [&] { solver.set("tolerance", 1e-3); });
    expect_error(MALM_INVALID_INPUT, "maxiter", [&] { solver.set("maxiter", 0.5); });
    expect_error(MALM_INVALID_INPUT, "null character", [&] { solver.set("maxiter", std::string("1\0x", 3)); });
}

TEST(Options, IgnoreTheLocale) {
    struct Comma : std::numpunct<char> {
        char do_decimal_point() const override { return ','; }
    };
    const std::locale old = std::locale::global(std::locale(std::locale::classic(), new Comma));
    EXPECT_NO_THROW(malm::Solver().set("tol", 0.5));
    std::locale::global(old);
}

TEST(Solver, MovesWithItsOptions) {
    static_assert(!std::is_copy_constructible_v<malm::Solver> && std::is_nothrow_move_assignable_v<malm::Solver>);
    malm::Solver first, second;
    second = std::move(first.set("maxiter", 1));
    EXPECT_EQ(second.solve(circle(), start).steps, 1);
    expect_error(MALM_INVALID_INPUT, "the solver is null", [&] { first.solve(circle(), start); });
}

TEST(Solver, IsBusyInItsOwnCallback) {
    malm::Solver solver;
    malm::Problem problem = circle();
    before(problem.objective, [&] { solver.solve(circle(), start); });
    expect_error(MALM_BUSY, "busy", [&] { solver.solve(problem, start); });
}

TEST(Covariance, MatchesTheClosedForm) {
    malm::Solver solver;
    const malm::Result fit = solver.solve(line_fit(), start);
    const malm::Covariance covariance = solver.covariance(line_fit(), fit);
    expect_near(covariance.matrix, {1.6 / 3 / 5, 0, 0, 1.6 / 3 / 10});
    expect_near({covariance.reduced_chi_square}, {1.6 / 4 / 3});
    EXPECT_TRUE(covariance.rank == 2 && covariance.degrees_of_freedom == 3 && covariance.undetermined == 0);
    EXPECT_TRUE(covariance.active_bounds.size() == 2 && covariance.active_rows.size() == 5);
    expect_near(solver.covariance(line_fit(), fit, malm::Sigma::absolute).standard_errors,
                {std::sqrt(4.0 / 5), std::sqrt(4.0 / 10)});
}

TEST(Covariance, ThrowsWhenItHasNone) {
    malm::Solver solver;
    malm::Problem problem = line_fit();
    malm::Result fit = solver.solve(problem, start);
    before(problem.constraints, [] { throw Failure{1}; });
    EXPECT_THROW(solver.covariance(problem, fit), Failure);
    expect_error(MALM_TIME_LIMIT, "", [&] { malm::Solver().set("max_time", 0).covariance(line_fit(), fit); });

    problem.n = 100000;
    expect_error(MALM_INVALID_INPUT, "x has 2 values", [&] { solver.covariance(problem, fit); });
    fit.x = fit.bound_multipliers = std::vector<double>(100000);
    expect_error(MALM_TOO_LARGE, "", [&] { solver.covariance(problem, fit); });
}

// On the circle |x|^2 = r the solution is -(1, 2) sqrt(r / 5), and omega moves it as r = 5 - omega y does.
TEST(Sensitivity, FollowsParametersAndOmega) {
    malm::Solver solver;
    std::vector<double> r = {5};
    malm::Problem problem = circle();
    problem.constraints = [&](In x, Out c) { c[0] = x[0] * x[0] + x[1] * x[1] - r[0]; };
    const malm::Result result = solver.solve(problem, start);
    const malm::Sensitivity found = solver.sensitivity(problem, result, r);
    expect_near(found.x, {-0.1, -0.2});
    EXPECT_TRUE(found.doubts == 0 && r[0] == 5) << found.message;

    malm::Changes changes;
    changes.count = 1;
    changes.omega_rates = {1};
    expect_near(solver.sensitivity(problem, result, changes).x, {-0.05, -0.1});
    changes.count = 2;
    expect_error(MALM_INVALID_INPUT, "omega_rates has 1 values", [&] { solver.sensitivity(problem, result, changes); });
}

TEST(Solver, RunsThePapersMethod) {
    const malm::Result result = malm::Solver().set("method", "paper").solve(circle(), start);
    ASSERT_TRUE(result.success());
    expect_near(result.x, {-1, -2});
    EXPECT_EQ(result.history.front().omega_tilde, 0.1);
}

TEST(Solve, TakesScales) {
    malm::Solver solver;
    malm::Problem problem = circle();
    problem.x_scale = {64, 0};
    problem.row_scale = {64};
    problem.objective_scale = 8;
    const malm::Result scaled = solver.solve(problem, start);
    expect_solved(scaled);
    EXPECT_NE(scaled.history.front().objective, solver.solve(circle(), start).history.front().objective);

    const auto solve = [&] { solver.solve(problem, start); };
    problem.row_scale = {-1};
    expect_error(MALM_INVALID_INPUT, "row_scale[0] is -1", solve);
    problem.objective_scale = -2;
    expect_error(MALM_INVALID_INPUT, "objective_scale is -2", solve);
    problem.x_scale = {1};
    expect_error(MALM_INVALID_INPUT, "x_scale has 1 values", solve);
}

TEST(Solve, TakesStepsAndBatches) {
    malm::Problem problem = circle();
    problem.gradient = problem.jacobian = nullptr;
    problem.hessian = nullptr;
    problem.absolute_step = {1e-5, 0};
    problem.relative_step = {0, 1e-4};
    const malm::Result plain = malm::Solver().solve(problem, start);

    std::vector<double> seen;
    problem.batch_objective = [&](In points, Out values) {
        for (std::size_t k = 0; k < points.size(); k++) seen.push_back(points[k]);
        for (std::size_t k = 0; k < values.size(); k++) values[k] = problem.objective({points.data() + 2 * k, 2});
    };
    problem.batch_constraints = [&](In points, Out values) {
        for (std::size_t k = 0; k < values.size(); k++) {
            problem.constraints({points.data() + 2 * k, 2}, {values.data() + k, 1});
        }
    };
    const malm::Result batched = malm::Solver().solve(problem, start);
    expect_solved(batched);
    EXPECT_EQ(batched.x, plain.x);
    EXPECT_EQ(batched.constraints_calls, plain.constraints_calls);
    seen.resize(4);
    expect_near(seen, {-2 + 1e-5, -0.5, -2, -0.5 + 0.5e-4});
}

TEST(Solver, RefutesLinearRowsSooner) {
    malm::Problem problem;
    problem.n = problem.m = 2;
    problem.constraints = [](In x, Out c) { c[0] = x[0] + x[1], c[1] = x[0] + x[1] - 1; };
    const malm::Result undeclared = malm::Solver().solve(problem, start);
    problem.row_gaps.assign(2, MALM_LINEAR);
    const malm::Result declared = malm::Solver().solve(problem, start);
    EXPECT_EQ(declared.status, Status::infeasible);
    EXPECT_LT(declared.constraints_calls, undeclared.constraints_calls);
}

TEST(Solver, ReadsAnNlFile) {
    const std::string path = testing::TempDir() + "malm-solver-test-" + std::to_string(std::random_device()()) + ".nl";
    std::ofstream(path) << "g3 1 1 0\n1 1 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n1 0\n0 0\n0 0 0 0 0\n"
                           "C0\nn0\nO0 1\no16\no77\nv0\nr\n2 2\nb\n3\nJ0 1\n0 1\nd1\n0 -4\n";  // maximises -x^2 with x >= 2
    malm::Solver solver;
    malm::Problem problem = solver.read_nl(path);
    std::remove(path.c_str());
    EXPECT_NEAR(solver.solve(problem).objective, -4, 1e-6);
    problem.omega = {0.5};
    EXPECT_NEAR(solver.solve(problem).x[0], 1, 1e-6);
    expect_error(MALM_INVALID_INPUT, "malm-solver-test", [&] { solver.read_nl(path); });
    expect_error(MALM_INVALID_INPUT, "start of its own", [&] { solver.solve(circle()); });
}

}  // namespace
