/* The covariance of a straight line through five points, whose closed form is short. */
#include "harness.h"

static const double data[5] = {1, 2, 2, 4, 6}; /* at t = -2, ..., 2: the line 3 + 1.2 t leaves squares of 1.6 */
static const double variances[5] = {4, 4, 4, 4, 4};
static double matrix[4], errors[2], slopes[10], z[2];
static int8_t active[2];
static malm_covariance covariance;

static int misfit(const malm_call *call) {
    for (int i = 0; i < 5; i++) call->out[i] = call->x[0] + call->x[1] * (i - 2) - data[i];
    return MALM_OK;
}

static int abort_at_once(const malm_call *call) {
    (void)call;
    return MALM_ABORT;
}

static void fit(const double *upper) {
    problem = (malm_problem){
        .size = sizeof problem, .n = 2, .m = 5, .constraints = misfit, .omega = variances, .x_upper = upper};
    result.bound_multipliers = z;
    covariance = (malm_covariance){.size = sizeof covariance, .matrix = matrix, .standard_errors = errors,
                                   .jacobian = slopes, .active_bounds = active};
    CHECK(solve() == MALM_CONVERGED);
}

static int estimate(void) { return malm_estimate_covariance(solver, &problem, x, &result, &covariance); }

CASE(matches_the_closed_form) {
    fit(NULL);
    CHECK(estimate() == 0);
    CHECK(covariance.rank == 2 && covariance.degrees_of_freedom == 3 && covariance.undetermined == 0);
    CHECK_NEAR(covariance.reduced_chi_square, 1.6 / 4 / 3);
    CHECK_NEAR(matrix[0], 1.6 / 3 / 5);
    CHECK_NEAR(matrix[1], 0);
    CHECK_NEAR(errors[1], sqrt(1.6 / 3 / 10));
    CHECK_NEAR(slopes[9], 2);
    CHECK(malm_history(solver, NULL, 0, 0) == result.steps);
    covariance.absolute_sigma = 1;
    CHECK(malm_estimate_covariance(solver, &problem, x, NULL, &covariance) == 0);
    CHECK_NEAR(matrix[3], 4.0 / 10);
}

CASE(respects_an_active_bound) {
    const double upper[2] = {MALM_NO_LIMIT, 1};
    fit(upper);
    CHECK(estimate() == 0);
    CHECK(active[0] == 0 && active[1] == 1 && errors[1] == 0 && covariance.degrees_of_freedom == 4);
    CHECK_NEAR(matrix[0], 2.0 / 4 / 5);
}

CASE(linearises_alone) {
    fit(NULL);
    covariance.linearise_only = 1;
    CHECK(estimate() == 0 && matrix[0] == 0);
    CHECK_NEAR(slopes[1], -2);
}

CASE(writes_nothing_beyond_an_older_struct) {
    fit(NULL);
    covariance.size = offsetof(malm_covariance, rank);
    covariance.rank = -7;
    CHECK(estimate() == 0 && covariance.rank == -7 && errors[0] > 0);
}

CASE(writes_nothing_when_cut_short) {
    fit(NULL);
    problem.jacobian = abort_at_once;
    CHECK(estimate() == MALM_STOPPED);
    CHECK(malm_set_option(solver, "max_time", "0") == 0 && estimate() == MALM_TIME_LIMIT);
    CHECK(matrix[0] == 0 && slopes[0] == 0 && covariance.rank == 0);
}

CASE(refuses_bad_input) {
    static double many[MALM_COVARIANCE_MAX_UNKNOWNS + 1];
    fit(NULL);
    CHECK(malm_estimate_covariance(NULL, &problem, x, NULL, &covariance) == MALM_INVALID_INPUT);
    CHECK(malm_estimate_covariance(solver, NULL, x, NULL, &covariance) == MALM_INVALID_INPUT && says("problem is"));
    CHECK(malm_estimate_covariance(solver, &problem, NULL, NULL, &covariance) == MALM_INVALID_INPUT && says("x is"));
    CHECK(malm_estimate_covariance(solver, &problem, x, NULL, NULL) == MALM_INVALID_INPUT && says("covariance is"));
    problem.n = MALM_COVARIANCE_MAX_UNKNOWNS + 1;
    CHECK(malm_estimate_covariance(solver, &problem, many, NULL, &covariance) == MALM_TOO_LARGE && says("n = 1000"));
    problem = circle();
    CHECK(estimate() == MALM_INVALID_INPUT && says("no objective"));
    covariance.size = 0;
    CHECK(estimate() == MALM_INVALID_INPUT && says("malm_covariance.size"));
}
