/* A program of this release that calls every function. Its structs are on the heap, so that AddressSanitizer reports
 * a library that reaches beyond the sizes of this header. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "malm.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))
#define NEAR(value, expected) (fabs((value) - (expected)) <= 1e-6)

static int objective(const malm_call *call) {
    call->out[0] = call->x[0] + 2 * call->x[1];
    return MALM_OK;
}

static int gradient(const malm_call *call) {
    call->out[0] = 1;
    call->out[1] = 2;
    return MALM_OK;
}

static int circle(const malm_call *call) {
    call->out[0] = call->x[0] * call->x[0] + call->x[1] * call->x[1];
    return MALM_OK;
}

static int jacobian(const malm_call *call) {
    call->out[0] = 2 * call->x[0];
    call->out[1] = 2 * call->x[1];
    return MALM_OK;
}

static int hessian(const malm_call *call) {
    call->out[0] = call->out[1] = 2 * call->weights[0];
    return MALM_OK;
}

static int note_step(const malm_call *call) {
    *(int64_t *)call->data = call->step->number;
    return MALM_OK;
}

static int misfit(const malm_call *call) {
    static const double data[] = {1, 2, 2, 4, 6};
    for (int i = 0; i < 5; i++) call->out[i] = call->x[0] + call->x[1] * (i - 2) - data[i];
    return MALM_OK;
}

static void set_options(malm_solver *solver) {
    static const char *const settings[][2] = {
        {"method", "alm"},   {"method", "penalty"}, {"method", "malm"}, {"tol", "1e-6"},
        {"maxiter", "100"},  {"max_time", "inf"},   {"threads", "1"},   {"max_memory", "1e9"},
        {"check_derivatives", "true"},
    };
    for (size_t k = 0; k < sizeof settings / sizeof *settings; k++) {
        int index = 0;
        while (malm_option_at(index) && strcmp(malm_option_at(index)->name, settings[k][0]) != 0) index++;
        CHECK(malm_option_at(index) && *malm_option_at(index)->help);
        CHECK(malm_set_option(solver, settings[k][0], settings[k][1]) == 0);
    }
    CHECK(malm_set_option(solver, "no such option", "1") == MALM_UNKNOWN_OPTION && *malm_message(solver));
    CHECK(malm_reset_options(solver) == 0);
}

/* Minimises x0 + 2 x1 with |x|^2 <= 10 and x1 >= -1. */
static void minimise(malm_solver *solver, malm_problem *problem, malm_result *result) {
    const double lower[] = {-MALM_NO_LIMIT, -1}, limit = 10;
    const int32_t diagonal[] = {0, 1};
    double x[] = {-2, -0.5}, y, z[2];
    int64_t seen = 0;
    *problem = (malm_problem){
        .size = sizeof *problem, .n = 2, .m = 1, .objective = objective, .gradient = gradient, .constraints = circle,
        .jacobian = jacobian, .hessian = hessian, .hessian_count = 2, .hessian_rows = diagonal,
        .hessian_columns = diagonal, .x_lower = lower, .c_upper = &limit, .progress = note_step, .data = &seen};
    *result = (malm_result){.size = sizeof *result, .multipliers = &y, .bound_multipliers = z};

    CHECK(malm_solve(solver, problem, x, result) == MALM_CONVERGED);
    CHECK(strcmp(malm_status_name(result->status), "CONVERGED") == 0);
    CHECK(NEAR(x[0], -3) && NEAR(x[1], -1) && NEAR(y, -1.0 / 6) && NEAR(z[1], 5.0 / 3) && NEAR(result->objective, -5));
    CHECK(seen > 0 && result->steps == seen && result->hessian_calls > 0);

    malm_step *history = malloc((size_t)seen * sizeof *history);
    CHECK(malm_history(solver, history, sizeof *history, seen) == seen && history[seen - 1].number == seen);
    free(history);

    result->warm_start = 1;
    CHECK(malm_solve(solver, problem, x, result) == MALM_CONVERGED && NEAR(x[0], -3));
}

/* The line 3 + 1.2 t through five points leaves squares of 1.6. */
static void fit(malm_solver *solver, malm_problem *problem, malm_result *result) {
    const double omega[] = {1, 1, 1, 1, 1};
    double x[] = {0, 0}, errors[2];
    malm_covariance *covariance = malloc(sizeof *covariance);
    *problem = (malm_problem){.size = sizeof *problem, .n = 2, .m = 5, .constraints = misfit, .omega = omega};
    *result = (malm_result){.size = sizeof *result};
    *covariance = (malm_covariance){.size = sizeof *covariance, .standard_errors = errors};

    CHECK(malm_solve(solver, problem, x, result) == MALM_CONVERGED && NEAR(x[1], 1.2) && NEAR(result->penalty, 0.8));
    CHECK(malm_estimate_covariance(solver, problem, x, result, covariance) == 0);
    CHECK(NEAR(errors[1], sqrt(1.6 / 3 / 10)) && NEAR(covariance->reduced_chi_square, 1.6 / 3));
    free(covariance);
}

int main(void) {
    malm_solver *solver = malm_new();
    malm_problem *problem = malloc(sizeof *problem);
    malm_result *result = malloc(sizeof *result);
    set_options(solver);
    minimise(solver, problem, result);
    fit(solver, problem, result);
    free(result);
    free(problem);
    malm_free(solver);
    puts(malm_version());
    return 0;
}
