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

/* Huber's loss for z > 1, and the square below. */
static int huber(const malm_call *call) {
    for (int i = 0; i < 5; i++) {
        double z = call->weights[i], root = sqrt(z);
        call->out[i] = z > 1 ? 2 * root - 1 : z;
        call->out[5 + i] = z > 1 ? 1 / root : 1;
        call->out[10 + i] = z > 1 ? -0.5 / (root * z) : 0;
    }
    return MALM_OK;
}

/* With the limit 0.5 on a residual's pull, only the third is beyond it: the line rises by (1 - 0.5) / 4. */
CASE(takes_a_loss_by_name_or_as_a_function) {
    for (int own = 0; own < 2; own++) {
        double weights[5];
        CHECK(malm_set_option(solver, "loss", own ? "cauchy" : "huber") == 0);
        CHECK(malm_set_option(solver, "f_scale", "0.25") == 0);
        fit(NULL);
        problem.loss = own ? huber : NULL;
        covariance.loss_slopes = weights;
        CHECK(solve() == MALM_CONVERGED && estimate() == 0);
        CHECK_NEAR(x[0], 3.125);
        CHECK_NEAR(weights[0], 1);
        CHECK_NEAR(weights[2], 0.5 / 1.125);
    }
}

static int64_t points_seen;

static int check_point(const malm_call *call) {
    CHECK(call->step->number == points_seen++);
    CHECK_NEAR(call->constraints[2], call->x[0] - 2);
    CHECK_NEAR(call->multipliers[2], -call->constraints[2] / 4);
    return MALM_OK;
}

CASE(detailed_progress_begins_at_the_start) {
    fit(NULL);
    x[0] = x[1] = 0;
    problem.progress = check_point;
    problem.detailed_progress = 1;
    CHECK(solve() == MALM_CONVERGED && points_seen == result.steps + 1);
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
