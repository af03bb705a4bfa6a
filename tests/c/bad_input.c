/* Bad input gets a negative code and a message, changes nothing, and leaves the solver usable. */
#include "harness.h"

#define CHECK_REFUSED(code, words) \
    do { \
        result.steps = -7; \
        CHECK(solve() == (code)); \
        CHECK(says(words)); \
        CHECK(result.status == (code) && result.steps == -7); \
        CHECK(memcmp(x, start, sizeof x) == 0); \
        problem = circle(); \
        CHECK_SOLVED(); \
    } while (0)

static const int32_t zeros[] = {0, 0}, both[] = {0, 1};

CASE(null_solver) {
    CHECK(malm_solve(NULL, &problem, x, &result) == MALM_INVALID_INPUT);
    CHECK(malm_set_option(NULL, "tol", "1e-6") == MALM_INVALID_INPUT);
    CHECK(malm_reset_options(NULL) == MALM_INVALID_INPUT);
    CHECK(malm_history(NULL, NULL, 0, 0) == MALM_INVALID_INPUT);
    CHECK(strstr(malm_message(NULL), "null"));
    malm_free(NULL);
}

CASE(null_arguments) {
    CHECK(!malm_python_method(NULL, 0) && !malm_python_method(x, -1) && !malm_python_method(x, 2));
    CHECK(malm_solve(solver, NULL, x, &result) == MALM_INVALID_INPUT && says("problem is null"));
    CHECK(malm_solve(solver, &problem, NULL, &result) == MALM_INVALID_INPUT && says("x is null"));
    CHECK(malm_set_option(solver, NULL, "1") == MALM_INVALID_INPUT && says("name is null"));
    CHECK(malm_set_option(solver, "tol", NULL) == MALM_INVALID_INPUT && says("value is null"));
}

CASE(problem_sizes) {
    const size_t sizes[] = {0, sizeof(size_t), sizeof problem - 1, (size_t)1 << 20, (size_t)-8};
    for (size_t k = 0; k < sizeof sizes / sizeof *sizes; k++) {
        problem.size = sizes[k];
        CHECK_REFUSED(MALM_INVALID_INPUT, "malm_problem.size");
    }
}

CASE(result_without_size) {
    result.size = 0;
    result.status = 42;
    CHECK(solve() == MALM_INVALID_INPUT && says("malm_result.size"));
    CHECK(result.status == 42);
}

CASE(dimensions) {
    problem.n = -1;
    CHECK_REFUSED(MALM_INVALID_INPUT, "n is -1");
    problem.m = INT32_MIN;
    CHECK_REFUSED(MALM_INVALID_INPUT, "m is -2147483648");
}

CASE(rows_without_a_function) {
    problem.constraints = NULL;
    CHECK_REFUSED(MALM_INVALID_INPUT, "onstraints");
}

CASE(pattern_counts) {
    problem.jacobian_count = -1;
    CHECK_REFUSED(MALM_INVALID_INPUT, "jacobian_count is -1");
    problem.hessian_count = 2;
    CHECK_REFUSED(MALM_INVALID_INPUT, "hessian_rows is null, which means 3 dense values");
    problem.jacobian_count = 2;
    problem.jacobian_rows = zeros;
    CHECK_REFUSED(MALM_INVALID_INPUT, "jacobian_columns");
    problem.hessian_count = INT64_MAX;
    problem.hessian_rows = problem.hessian_columns = both;
    CHECK_REFUSED(MALM_TOO_LARGE, "hessian_count");
}

CASE(pattern_indices) {
    const int32_t negative[] = {0, -1};
    problem.jacobian_count = 2;
    problem.jacobian_rows = problem.jacobian_columns = both;
    CHECK_REFUSED(MALM_INVALID_INPUT, "acobian");
    problem.hessian_count = 2;
    problem.hessian_rows = both;
    problem.hessian_columns = negative;
    CHECK_REFUSED(MALM_INVALID_INPUT, "essian");
}

CASE(omega_and_limits) {
    const double negative[] = {-1, -1}, positive[] = {1, 1}, undefined[] = {NAN};
    problem.omega = negative;
    CHECK_REFUSED(MALM_INVALID_INPUT, "mega");
    problem.omega = undefined;
    CHECK_REFUSED(MALM_INVALID_INPUT, "mega");
    problem.x_lower = positive;
    problem.x_upper = negative;
    CHECK_REFUSED(MALM_INVALID_INPUT, "lower");
    problem.c_lower = positive;
    problem.c_upper = negative;
    CHECK_REFUSED(MALM_INVALID_INPUT, "lower");
}

CASE(scales) {
    const double negative[] = {1, -1}, undefined[] = {NAN};
    problem.x_scale = negative;
    CHECK_REFUSED(MALM_INVALID_INPUT, "x_scale[1] is -1");
    problem.row_scale = undefined;
    CHECK_REFUSED(MALM_INVALID_INPUT, "row_scale[0] is NaN");
    problem.objective_scale = INFINITY;
    CHECK_REFUSED(MALM_INVALID_INPUT, "objective_scale is +Inf");
}

CASE(objective_gaps) {
    problem.objective_gaps = 256 + MALM_NO_HESSIAN;
    CHECK_REFUSED(MALM_INVALID_INPUT, "objective_gaps");
}

CASE(dense_problem_too_large) {
    problem.n = problem.m = 2000000;
    double *wide = calloc((size_t)problem.n, sizeof *wide);
    CHECK(malm_solve(solver, &problem, wide, &result) == MALM_TOO_LARGE && says("too large"));
    free(wide);
}

CASE(wrong_derivative) {
    CHECK(malm_set_option(solver, "check_derivatives", "true") == 0);
    problem.jacobian = gradient;
    CHECK_REFUSED(MALM_WRONG_DERIVATIVE, "acobian");
}

CASE(options) {
    CHECK(malm_set_option(solver, "max_iter", "5") == MALM_UNKNOWN_OPTION && says("max_iter") && says("maxiter"));
    CHECK(malm_set_option(solver, "maxiter", "-1") == MALM_INVALID_INPUT && says("maxiter"));
    CHECK(malm_set_option(solver, "tol", "%s%n") == MALM_INVALID_INPUT && says("%s%n"));
    CHECK_SOLVED();
}

CASE(history_arguments) {
    malm_step step;
    CHECK(malm_history(solver, &step, sizeof step, -1) == MALM_INVALID_INPUT && says("capacity"));
    CHECK(malm_history(solver, NULL, sizeof step, 1) == MALM_INVALID_INPUT && says("steps is null"));
    CHECK(malm_history(solver, &step, 0, 1) == MALM_INVALID_INPUT && says("step_size"));
}
