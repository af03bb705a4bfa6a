/* The derivatives of the point on x0 + x1 = p that is nearest to 0, which is (p, p) / 2 while x0 <= 1 allows. */
#include "harness.h"

static double p, y[1], z[2], dx[4], dy[2], above[2];
static int8_t active[2];
static malm_sensitivity sensitivity;

static int square(const malm_call *call) {
    call->out[0] = call->x[0] * call->x[0] + call->x[1] * call->x[1];
    return MALM_OK;
}

static int line(const malm_call *call) {
    call->out[0] = call->x[0] + call->x[1] - p;
    return MALM_OK;
}

static int abort_once_moved(const malm_call *call) { return p == 1 ? line(call) : MALM_ABORT; }

static void solve_at(double value) {
    static const double upper[2] = {1, MALM_NO_LIMIT}, omega_rates[2] = {0, 1};
    p = value;
    problem = (malm_problem){
        .size = sizeof problem, .n = 2, .m = 1, .objective = square, .constraints = line, .x_upper = upper};
    result.multipliers = y;
    result.bound_multipliers = z;
    sensitivity = (malm_sensitivity){.size = sizeof sensitivity, .count = 2, .parameter_count = 1, .parameters = &p,
                                     .omega_rates = omega_rates, .x = dx, .multipliers = dy, .above = above,
                                     .active_bounds = active};
    CHECK(solve() == MALM_CONVERGED);
}

static int differentiate(void) { return malm_differentiate(solver, &problem, x, &result, &sensitivity); }

CASE(matches_the_closed_form) {
    solve_at(1);
    CHECK(differentiate() == 0 && sensitivity.doubts == 0 && p == 1 && active[0] == 0);
    CHECK_NEAR(dx[0], 0.5);
    CHECK_NEAR(dy[0], 1);
    CHECK_NEAR(above[0], 1);
    CHECK_NEAR(dx[2], -0.5);
    solve_at(3);
    CHECK(differentiate() == 0 && dx[0] == 0 && active[0] == 1);
    CHECK_NEAR(dx[1], 1);
}

CASE(takes_given_rates) {
    const double gradient_rates[4] = {0}, constraint_rates[2] = {-4, 0};
    solve_at(1);
    sensitivity.gradient_rates = gradient_rates;
    sensitivity.constraint_rates = constraint_rates;
    CHECK(differentiate() == 0);
    CHECK_NEAR(dx[0], 2);
}

CASE(says_when_the_active_set_changes) {
    solve_at(2);
    CHECK(differentiate() == 0 && sensitivity.doubts == MALM_NEAR_CHANGE && says("x[0]"));
}

CASE(puts_the_parameter_back_when_cut_short) {
    solve_at(1);
    problem.constraints = abort_once_moved;
    CHECK(differentiate() == MALM_STOPPED && p == 1 && dx[0] == 0);
}

CASE(refuses_bad_input) {
    solve_at(1);
    CHECK(malm_differentiate(solver, &problem, x, NULL, &sensitivity) == MALM_INVALID_INPUT && says("multipliers"));
    CHECK(malm_differentiate(solver, &problem, x, &result, NULL) == MALM_INVALID_INPUT && says("sensitivity is"));
    sensitivity.count = -1;
    CHECK(differentiate() == MALM_INVALID_INPUT && says("count is -1"));
    sensitivity.count = 1;
    sensitivity.parameters = NULL;
    CHECK(differentiate() == MALM_INVALID_INPUT && says("parameters is null"));
}
