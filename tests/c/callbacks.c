/* What callbacks are given, what their return values do, and what they may call. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <time.h>

#include "harness.h"

/* The callbacks below count their calls, and return code from call number fail_from to fail_until. */
static int64_t calls, fail_from, fail_until;
static int code;

static int failing_objective(const malm_call *call) {
    calls++;
    return calls >= fail_from && calls <= fail_until ? code : objective(call);
}

static int solve_failing(int failure, int64_t from, int64_t until) {
    problem.objective = failing_objective;
    calls = 0;
    code = failure;
    fail_from = from;
    fail_until = until;
    return solve();
}

CASE(abort_at_any_call) {
    CHECK(solve_failing(MALM_ABORT, 0, 0) == MALM_CONVERGED && result.objective_calls == calls);
    for (int64_t last = calls; last > 0; last--) {
        CHECK(solve_failing(MALM_ABORT, last, last) == MALM_STOPPED && result.status == MALM_STOPPED);
        CHECK(calls == last && isfinite(x[0]) && isfinite(x[1]));
        if (result.steps > 0) CHECK_NEAR(result.objective, x[0] + 2 * x[1]);
    }
}

CASE(unknown_code_aborts) { CHECK(solve_failing(-1, 2, 2) == MALM_STOPPED); }

CASE(undefined_at_the_start) { CHECK(solve_failing(MALM_UNDEFINED, 1, INT64_MAX) == MALM_EVALUATION_ERROR); }

CASE(undefined_at_a_trial_point) {
    CHECK(solve_failing(MALM_UNDEFINED, 2, 3) == MALM_CONVERGED);
    CHECK_NEAR(x[0], -1);
}

enum { MOST_STEPS = 100 };

static int record_step(const malm_call *call) {
    CHECK(call->step->number == ++calls && calls <= MOST_STEPS && !call->out);
    CHECK_NEAR(call->step->objective, call->x[0] + 2 * call->x[1]);
    ((malm_step *)call->data)[calls - 1] = *call->step;
    return calls == fail_from ? MALM_ABORT : MALM_OK;
}

CASE(progress_sees_the_history) {
    malm_step seen[MOST_STEPS], history[MOST_STEPS];
    problem.progress = record_step;
    problem.data = seen;
    CHECK_SOLVED();
    CHECK(calls == result.steps && malm_history(solver, history, sizeof *history, MOST_STEPS) == calls);
    CHECK(memcmp(seen, history, (size_t)calls * sizeof *seen) == 0);
}

CASE(progress_stops_the_solve) {
    malm_step seen[MOST_STEPS];
    problem.progress = record_step;
    problem.data = seen;
    fail_from = 2;
    CHECK(solve() == MALM_STOPPED && result.steps == 2);
    problem.progress = NULL;
    CHECK_SOLVED();
}

static int slow_objective(const malm_call *call) {
    nanosleep(&(struct timespec){.tv_nsec = 50 * 1000 * 1000}, NULL);
    return objective(call);
}

static int stopping_poll(const malm_call *call) {
    CHECK(!call->x && !call->out && !call->step && call->data == &calls);
    return MALM_ABORT;
}

CASE(poll_stops_the_solve) {
    problem.objective = slow_objective;
    problem.poll = stopping_poll;
    problem.data = &calls;
    CHECK(solve() == MALM_STOPPED);
}

static double x_buffer[2], weights_buffer[2], out_buffer[3];

static int buffered_hessian(const malm_call *call) {
    CHECK(call->x == x_buffer && call->weights == weights_buffer && call->out == out_buffer);
    CHECK(weights_buffer[1] == call->sigma);
    calls++;
    return hessian(call);
}

CASE(exchange_buffers_change_nothing) {
    CHECK_SOLVED();
    const double direct[] = {x[0], x[1]};
    const int64_t steps = result.steps;
    problem.x_buffer = x_buffer;
    problem.weights_buffer = weights_buffer;
    problem.out_buffer = out_buffer;
    problem.hessian = buffered_hessian;
    CHECK_SOLVED();
    CHECK(memcmp(x, direct, sizeof x) == 0 && result.steps == steps && calls > 0 && result.hessian_calls == calls);
}

static void *use_busy_solver(void *unused) {
    double point[] = {1, 1};
    CHECK(malm_solve(solver, &problem, point, NULL) == MALM_BUSY && says("busy"));
    CHECK(malm_set_option(solver, "maxiter", "0") == MALM_BUSY && malm_reset_options(solver) == MALM_BUSY);
    CHECK(malm_history(solver, NULL, 0, 0) == MALM_BUSY);
    return unused;
}

static int reentering_objective(const malm_call *call) {
    pthread_t thread;
    use_busy_solver(NULL);
    CHECK(pthread_create(&thread, NULL, use_busy_solver, NULL) == 0 && pthread_join(thread, NULL) == 0);
    return objective(call);
}

CASE(busy_solver_is_refused) {
    problem.objective = reentering_objective;
    CHECK_SOLVED();
    CHECK(!says("busy"));
}

static int freeing_objective(const malm_call *call) {
    malm_free(solver);
    solver = NULL;
    return objective(call);
}

CASE(free_from_a_callback_waits) {
    problem.objective = freeing_objective;
    CHECK_SOLVED();
}

static int own_thread_objective(const malm_call *call) {
    CHECK(pthread_equal(pthread_self(), *(pthread_t *)call->data));
    return objective(call);
}

static void solve_with_own_solver(void) {
    pthread_t self = pthread_self();
    malm_solver *own = malm_new();
    malm_problem inner = circle();
    inner.objective = own_thread_objective;
    inner.data = &self;
    double point[] = {start[0], start[1]};
    CHECK(malm_solve(own, &inner, point, NULL) == MALM_CONVERGED);
    CHECK_NEAR(point[1], -2);
    malm_free(own);
}

static int nesting_objective(const malm_call *call) {
    solve_with_own_solver();
    return objective(call);
}

CASE(solve_inside_a_callback) {
    problem.objective = nesting_objective;
    CHECK_SOLVED();
}

static void *solve_repeatedly(void *unused) {
    for (int k = 0; k < 500; k++) solve_with_own_solver(); /* enough for several garbage collections */
    return unused;
}

CASE(eight_threads) {
    pthread_t threads[8];
    for (int k = 0; k < 8; k++) CHECK(pthread_create(&threads[k], NULL, solve_repeatedly, NULL) == 0);
    for (int k = 0; k < 8; k++) CHECK(pthread_join(threads[k], NULL) == 0);
}
