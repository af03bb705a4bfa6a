/* Every field of the structs reaches the solver, or comes back from it. */
#include "harness.h"

CASE(result_fields) {
    double y[1], z[2] = {9, 9}, c[1] = {9}, g[2];
    result = (malm_result){.size = sizeof result, .status = 42, .penalty = 9, .violation = 9, .optimality = 9,
                           .multipliers = y, .bound_multipliers = z, .constraints = c, .gradient = g};
    CHECK_SOLVED();
    CHECK(result.status == MALM_CONVERGED && strlen(malm_message(solver)) > 0);
    CHECK_NEAR(result.objective, -5);
    CHECK_NEAR(y[0], -0.5);
    CHECK_NEAR(c[0], 0);
    CHECK(z[0] == 0 && z[1] == 0 && g[0] == 1 && g[1] == 2);
    CHECK(result.penalty == 0 && result.violation == fabs(c[0]) && result.optimality < 1e-7);
    CHECK(result.steps > 0 && result.factorizations > 0);
}

CASE(without_a_result) {
    memcpy(x, start, sizeof x);
    CHECK(malm_solve(solver, &problem, x, NULL) == MALM_CONVERGED);
    CHECK_NEAR(x[0], -1);
}

CASE(soft_row) {
    /* x = -t (1, 2) is stationary when 2 t c = omega, with c = 5 (t^2 - 1). Here t = 2 and c = 15. */
    const double omega[] = {60};
    problem.omega = omega;
    CHECK(solve() == MALM_CONVERGED);
    CHECK_NEAR(x[0], -2);
    CHECK_NEAR(x[1], -4);
    CHECK_NEAR(result.penalty, 15.0 * 15 / 120);
}

CASE(bounds_and_limits) {
    /* The disc |x|^2 <= 25 with x1 >= -3. */
    const double x_lower[] = {-MALM_NO_LIMIT, -3}, c_upper[] = {20};
    double z[2];
    problem.x_lower = x_lower;
    problem.c_upper = c_upper;
    result.bound_multipliers = z;
    CHECK(solve() == MALM_CONVERGED);
    CHECK_NEAR(x[0], -4);
    CHECK_NEAR(x[1], -3);
    CHECK_NEAR(z[1], 1.25);
}

static void check_paper_finds(double x0, double x1) {
    malm_step steps[200];
    CHECK(malm_set_option(solver, "method", "paper") == 0 && solve() == MALM_CONVERGED);
    CHECK_NEAR(x[0], x0);
    CHECK_NEAR(x[1], x1);
    int64_t count = malm_history(solver, steps, sizeof *steps, 200);
    CHECK(count > 1 && count <= 200 && steps[0].omega_tilde == 0.1);
    for (int64_t k = 1; k < count; k++) CHECK(steps[k].omega_tilde <= steps[k - 1].omega_tilde);
}

CASE(paper_on_a_hard_row) { check_paper_finds(-1, -2); }

CASE(paper_with_bounds_and_limits) {
    const double x_lower[] = {-MALM_NO_LIMIT, -3}, c_upper[] = {20};
    problem.x_lower = x_lower;
    problem.c_upper = c_upper;
    check_paper_finds(-4, -3);
}

static int two_radii(const malm_call *call) {
    constraints(call);
    call->out[1] = call->out[0] + 1;
    call->out[0] -= 1;
    return MALM_OK;
}

static int two_radii_jacobian(const malm_call *call) {
    for (int k = 0; k < 4; k++) call->out[k] = 2 * call->x[k % 2];
    return MALM_OK;
}

CASE(paper_on_clashing_rows) {
    /* |x|^2 cannot be both 4 and 6. The penalty is least at 5, which f moves by omega / 4. */
    const double omega[] = {1e-7, 1e-7};
    problem.m = 2;
    problem.omega = omega;
    problem.constraints = two_radii;
    problem.jacobian = two_radii_jacobian;
    problem.hessian = NULL;
    check_paper_finds(-1, -2);
}

CASE(null_derivatives) {
    problem.gradient = problem.jacobian = problem.hessian = NULL;
    CHECK_SOLVED();
    CHECK(result.gradient_calls == 0 && result.jacobian_calls == 0 && result.hessian_calls == 0);
}

CASE(null_objective) {
    problem.objective = problem.gradient = NULL;
    CHECK(solve() == MALM_CONVERGED && result.objective == 0);
    CHECK_NEAR(x[0] * x[0] + x[1] * x[1], 5);
}

static int parallel_lines(const malm_call *call) {
    for (int k = 0; k < 2; k++) call->out[k] = call->x[0] + call->x[1] - k;
    return MALM_OK;
}

CASE(linear_rows_are_refuted_sooner) {
    const uint8_t gaps[] = {MALM_LINEAR, MALM_LINEAR};
    problem = (malm_problem){.size = sizeof problem, .n = 2, .m = 2, .constraints = parallel_lines};
    CHECK(solve() == MALM_INFEASIBLE);
    const int64_t undeclared = result.constraints_calls;
    problem.row_gaps = gaps;
    CHECK(solve() == MALM_INFEASIBLE && result.constraints_calls < undeclared);
    CHECK_NEAR(x[0] + x[1], 0.5);
}

static int repeated_jacobian(const malm_call *call) {
    call->out[0] = 2 * call->x[1];
    call->out[1] = call->out[2] = call->x[0];
    return MALM_OK;
}

CASE(repeated_entries_are_summed) {
    const int32_t rows[] = {0, 0, 0}, columns[] = {1, 0, 0};
    problem.jacobian = repeated_jacobian;
    problem.jacobian_count = 3;
    problem.jacobian_rows = rows;
    problem.jacobian_columns = columns;
    CHECK_SOLVED();
}

CASE(pattern_changed_in_place) {
    int32_t rows[] = {0, 0, 0}, columns[] = {0, 1, 0};
    problem.jacobian_count = 2;
    problem.jacobian_rows = rows;
    problem.jacobian_columns = columns;
    CHECK_SOLVED();
    columns[0] = 1;
    columns[1] = 0;
    problem.jacobian = repeated_jacobian;
    problem.jacobian_count = 3;
    CHECK_SOLVED();
}

CASE(gaps) {
    const uint8_t gaps[] = {MALM_NO_JACOBIAN | MALM_NO_HESSIAN};
    problem.row_gaps = gaps;
    problem.jacobian = gradient; /* wrong, so its values must be ignored */
    CHECK_SOLVED();
}

CASE(warm_start) {
    double y[1];
    result.multipliers = y;
    CHECK_SOLVED();
    result.warm_start = 1;
    CHECK(malm_solve(solver, &problem, x, &result) == MALM_CONVERGED && result.steps <= 1);

    /* A solve without steps returns the multipliers that it started from. */
    CHECK(malm_set_option(solver, "maxiter", "0") == 0);
    y[0] = -0.375;
    CHECK(solve() == MALM_ITERATION_LIMIT && y[0] == -0.375);
    result.warm_start = 0;
    CHECK(solve() == MALM_ITERATION_LIMIT && y[0] != -0.375);
}

CASE(options_are_set_and_reset) {
    CHECK(malm_set_option(solver, "maxiter", "1") == 0);
    CHECK(solve() == MALM_ITERATION_LIMIT && result.steps == 1);
    CHECK(malm_reset_options(solver) == 0);
    CHECK_SOLVED();
}

CASE(options_are_listed) {
    int count = 0, has_tol = 0;
    for (const malm_option *option; (option = malm_option_at(count)); count++) {
        CHECK(malm_set_option(solver, option->name, option->default_value) == 0);
        CHECK(*option->kind && *option->range && *option->help);
        has_tol |= strcmp(option->name, "tol") == 0 && strcmp(option->kind, "float") == 0;
    }
    CHECK(has_tol && !malm_option_at(-1));
    CHECK_SOLVED();
}

CASE(status_names) {
    CHECK(strcmp(malm_status_name(MALM_STOPPED), "STOPPED") == 0);
    CHECK(strcmp(malm_status_name(MALM_BUSY), "BUSY") == 0);
    CHECK(strcmp(malm_status_name(1234), "UNKNOWN") == 0);
}

CASE(history_respects_capacity_and_record_size) {
    CHECK(malm_history(solver, NULL, 0, 0) == 0);
    CHECK_SOLVED();
    CHECK(result.steps > 2 && malm_history(solver, NULL, 0, 0) == result.steps);

    struct { int64_t number; double objective; } older[3] = {{0, 0}, {0, 0}, {-7, 0}};
    CHECK(malm_history(solver, (malm_step *)(void *)older, sizeof *older, 2) == result.steps);
    CHECK(older[0].number == 1 && older[1].number == 2 && older[2].number == -7);

    struct { malm_step step; double added; } newer[2] = {{.added = 7}, {.added = 7}};
    CHECK(malm_history(solver, &newer[0].step, sizeof *newer, 2) == result.steps);
    CHECK(newer[1].step.objective == older[1].objective && newer[0].added == 0 && newer[1].added == 0);
}

static int must_not_run(const malm_call *call) {
    (void)call;
    abort();
}

CASE(structs_of_an_older_header) {
    problem.size = offsetof(malm_problem, row_gaps);
    problem.progress = must_not_run;
    result.size = offsetof(malm_result, penalty);
    result.penalty = result.steps = -7;
    CHECK_SOLVED();
    CHECK_NEAR(result.objective, -5);
    CHECK(result.size == offsetof(malm_result, penalty) && result.penalty == -7 && result.steps == -7);
}

CASE(scales_change_the_path_but_not_the_answer) {
    const double sizes[] = {64, 0}, zeros[] = {0, 0};
    malm_step plain, scaled;
    CHECK_SOLVED();
    CHECK(malm_history(solver, &plain, sizeof plain, 1) > 0);
    problem.x_scale = problem.row_scale = zeros;
    CHECK_SOLVED();
    CHECK(malm_history(solver, &scaled, sizeof scaled, 1) > 0 && scaled.objective == plain.objective);
    problem.x_scale = problem.row_scale = sizes;
    problem.objective_scale = 8;
    CHECK_SOLVED();
    CHECK(malm_history(solver, &scaled, sizeof scaled, 1) > 0 && scaled.objective != plain.objective);
}

CASE(scales_beyond_an_older_size_are_not_read) {
    const double negative[] = {-1, -1};
    problem.size = offsetof(malm_problem, x_scale);
    problem.x_scale = problem.row_scale = negative;
    problem.objective_scale = -1;
    CHECK_SOLVED();
}

CASE(structs_of_a_newer_header) {
    struct { malm_problem known; int64_t added; } newer = {problem, 0};
    struct { malm_result known; int64_t added; } newer_result = {result, 0};
    newer.known.size = sizeof newer;
    newer_result.known.size = sizeof newer_result;
    memcpy(x, start, sizeof x);
    CHECK(malm_solve(solver, &newer.known, x, &newer_result.known) == MALM_CONVERGED);
    CHECK(newer_result.known.size == sizeof newer_result && newer_result.added == 0);
    newer.added = 1;
    CHECK(malm_solve(solver, &newer.known, x, &result) == MALM_INVALID_INPUT && says("malm_problem sets a field"));
    newer_result.added = 1;
    CHECK(malm_solve(solver, &problem, x, &newer_result.known) == MALM_INVALID_INPUT && says("malm_result sets"));
}
