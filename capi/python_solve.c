/* Two built-in functions for pymalm. Through ctypes, their work would be a tenth of a small solve. Only _core.py calls
 * them, so they trust their arguments. */
#include "cpython.h"
#include "state.h"

/* PyMethodDef. */
typedef struct {
    const char *name;
    object *(*function)(object *self, object *const *arguments, ptrdiff_t count);
    int flags;
    const char *doc;
} method;

/* METH_FASTCALL and PyBUF_WRITABLE. */
enum { FAST_CALL = 0x80, WRITABLE = 1 };

static const api *py;

/* Returns the tuple that result_of in _core.py takes apart. */
static object *pack(malm_solver *solver, const malm_result *r) {
    object *history = py->new_bytes(NULL, (ptrdiff_t)(r->steps * (int64_t)sizeof(malm_step)));
    if (!history) return NULL;
    if (r->steps > 0) malm_history(solver, (malm_step *)py->bytes_of(history), sizeof(malm_step), r->steps);
    return py->build("(iyNddddddLLLLL)", r->status, malm_message(solver), history, r->objective, r->penalty,
                     r->violation, r->optimality, r->omega_tilde, r->barrier, (long long)r->steps,
                     (long long)r->factorizations, (long long)r->objective_calls, (long long)r->gradient_calls,
                     (long long)r->hessian_calls);
}

/* report(solver, result) describes a solver's last solve. Both are addresses. */
static object *report(object *self, object *const *arguments, ptrdiff_t count) {
    (void)self, (void)count;
    return pack(py->to_address(arguments[0]), py->to_address(arguments[1]));
}

/* solve(solver, problem, hold_gil, memory, warm, omega_tilde, barrier) is malm_solve and then report. memory holds x, z,
 * the gradient, y and c. */
static object *solve(object *self, object *const *arguments, ptrdiff_t count) {
    enum { SOLVER, PROBLEM, HOLD_GIL, MEMORY, WARM, OMEGA_TILDE, BARRIER };
    (void)self, (void)count;
    malm_solver *solver = py->to_address(arguments[SOLVER]);
    const malm_problem *problem = py->to_address(arguments[PROBLEM]);
    buffer memory;
    if (py->get_buffer(arguments[MEMORY], &memory, WRITABLE) != 0) return NULL;
    double *x = memory.values, *z = x + problem->n, *gradient = z + problem->n, *y = gradient + problem->n;
    malm_result result = {.size = sizeof result, .warm_start = py->is_true(arguments[WARM]), .multipliers = y,
                          .bound_multipliers = z, .constraints = y + problem->m, .gradient = gradient,
                          .omega_tilde = py->to_double(arguments[OMEGA_TILDE]),
                          .barrier = py->to_double(arguments[BARRIER])};
    void *thread = py->is_true(arguments[HOLD_GIL]) ? NULL : py->suspend();
    malm_solve(solver, problem, x, &result);
    if (thread) py->resume(thread);
    py->release_buffer(&memory);
    return pack(solver, &result);
}

const void *malm_python_method(const void *functions, int index) {
    static method methods[] = {{"solve", solve, FAST_CALL, NULL}, {"report", report, FAST_CALL, NULL}};
    if (!functions || index < 0 || (size_t)index >= sizeof methods / sizeof *methods) return NULL;
    py = functions;
    return &methods[index];
}
