/* Calls of the user's functions. Go memory is pinned only while one of these runs, so none leaves a pointer behind. */
#include <string.h>

#include "state.h"

static void copy_values(double *to, const double *from, size_t count) {
    if (count > 0) memcpy(to, from, count * sizeof *to);
}

static void pass_point(malm_solver *solver, const double *x) {
    double *buffer = solver->problem.x_buffer;
    if (buffer) copy_values(buffer, x, (size_t)solver->problem.n);
    solver->call.x = buffer ? buffer : x;
}

static int invoke(malm_solver *solver, malm_function function) {
    solver->call.data = solver->problem.data;
    int code = function(&solver->call);
    solver->call = (malm_call){0};
    return code;
}

int callback_evaluate(uintptr_t address, malm_function function, const double *x, double *out, size_t count) {
    malm_solver *solver = (malm_solver *)address;
    double *buffer = solver->problem.out_buffer;
    pass_point(solver, x);
    solver->call.out = buffer ? buffer : out;
    int code = invoke(solver, function);
    if (buffer && code == MALM_OK) copy_values(out, buffer, count);
    return code;
}

int callback_hessian(uintptr_t address, const double *x, double *out, size_t count, double sigma,
                     const double *weights) {
    malm_solver *solver = (malm_solver *)address;
    double *buffer = solver->problem.weights_buffer;
    if (buffer) {
        copy_values(buffer, weights, (size_t)solver->problem.m);
        buffer[solver->problem.m] = sigma;
    }
    solver->call.sigma = sigma;
    solver->call.weights = buffer ? buffer : weights;
    return callback_evaluate(address, solver->problem.hessian, x, out, count);
}

int callback_progress(malm_solver *solver, const double *x) {
    pass_point(solver, x);
    solver->call.step = &solver->step;
    return invoke(solver, solver->problem.progress);
}

int callback_watch(malm_solver *solver, const double *x, const double *gradient, const double *constraints,
                   const double *multipliers, const double *bound_multipliers, const double *dual_residual) {
    solver->call = (malm_call){.gradient = gradient, .constraints = constraints, .multipliers = multipliers,
                               .bound_multipliers = bound_multipliers, .dual_residual = dual_residual};
    return callback_progress(solver, x);
}

int callback_loss(malm_solver *solver, const double *z, double *out) {
    solver->call = (malm_call){.weights = z, .out = out};
    return invoke(solver, solver->problem.loss);
}

int callback_batch(malm_solver *solver, malm_function function, const double *points, double *out, int64_t count) {
    solver->call = (malm_call){.x = points, .out = out, .count = count};
    return invoke(solver, function);
}

int callback_poll(malm_solver *solver) { return invoke(solver, solver->problem.poll); }
