/* Two built-in functions for pymalm. In Python, their work would be a third of a warm start. Only _core.py calls them,
 * so they trust their arguments, but for the user's vectors. */
#include <math.h>
#include <string.h>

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

/* The items of _KIT in _core.py, which ends with the names of a result's fields. */
enum { NONE, RESULT, BLANK, STATUSES, FIRST_NAME };

static const api *py;

static object *status_of(object *kit, int code) {
    object *number = py->from_long(code), *status = number ? py->look_up(py->item(kit, STATUSES), number) : NULL;
    py->release(number);
    return status;
}

/* The steps stay packed, since most histories are never read. */
static object *history_of(malm_solver *solver, int64_t steps) {
    object *history = py->new_bytes(NULL, (ptrdiff_t)(steps * (int64_t)sizeof(malm_step)));
    if (history && steps > 0) malm_history(solver, (malm_step *)py->bytes_of(history), sizeof(malm_step), steps);
    return history;
}

/* Returns a Result whose vectors are parts of memory, or null with an exception set. */
static object *result_of(object *kit, malm_solver *solver, const malm_problem *problem, const malm_result *r,
                         object *memory) {
    ptrdiff_t n = problem->n, m = problem->m;
    const char *message = malm_message(solver);
    object *fields[] = {py->decode(message, (ptrdiff_t)strlen(message), "replace"),
                        py->from_bool(r->status == MALM_CONVERGED),
                        status_of(kit, r->status),
                        py->from_double(r->objective),
                        py->from_double(r->penalty),
                        py->slice(memory, 0, n),
                        py->slice(memory, 2 * n, 3 * n),
                        py->slice(memory, 3 * n + m, 3 * n + 2 * m),
                        py->slice(memory, 3 * n, 3 * n + m),
                        py->slice(memory, n, 2 * n),
                        py->from_double(r->violation),
                        py->from_double(r->optimality),
                        py->from_count(r->steps),
                        py->from_count(r->objective_calls),
                        py->from_count(r->gradient_calls),
                        py->from_count(r->hessian_calls),
                        py->from_count(r->factorizations),
                        py->from_double(r->omega_tilde),
                        py->from_double(r->barrier),
                        history_of(solver, r->steps)};
    const ptrdiff_t count = sizeof fields / sizeof *fields;
    int whole = 1;
    for (ptrdiff_t k = 0; k < count; k++) whole = whole && fields[k];
    object *result = whole ? py->call(py->item(kit, RESULT), py->item(kit, BLANK), END) : NULL;
    for (ptrdiff_t k = 0; k < count; k++) {
        if (result && py->set_item(result, py->item(kit, FIRST_NAME + k), fields[k]) != 0) {
            py->release(result);
            result = NULL;
        }
        py->release(fields[k]);
    }
    return result;
}

/* report(kit, solver, problem, memory, result) describes a solver's last solve. memory holds x, z, the gradient, y and
 * c, and the structs come as addresses. */
static object *report(object *self, object *const *arguments, ptrdiff_t count) {
    (void)self, (void)count;
    return result_of(arguments[0], py->to_address(arguments[1]), py->to_address(arguments[2]),
                     py->to_address(arguments[4]), arguments[3]);
}

/* A start's arguments. Multipliers may be None. */
enum { X, Y, Z, OMEGA_TILDE, BARRIER };

/* Returns whether all of the start is in the plain form, and x is finite. */
static int read_start(object *const *start, object *none, const malm_problem *problem, double *x, malm_result *r) {
    int plain = python_copy_vector(py, start[X], x, problem->n) &&
                (start[Y] == none || python_copy_vector(py, start[Y], r->multipliers, problem->m)) &&
                (start[Z] == none || python_copy_vector(py, start[Z], r->bound_multipliers, problem->n)) &&
                python_copy_float(py, start[OMEGA_TILDE], &r->omega_tilde) &&
                python_copy_float(py, start[BARRIER], &r->barrier);
    r->warm_start = start[Y] != none || start[Z] != none;
    for (int32_t j = 0; plain && j < problem->n; j++) plain = isfinite(x[j]);
    return plain;
}

/* solve(kit, solver, problem, memory, hold_gil, *start) is malm_solve and then report. It returns the code of an error,
 * and 0 if the start has to be converted first. */
static object *solve(object *self, object *const *arguments, ptrdiff_t count) {
    enum { KIT, SOLVER, PROBLEM, MEMORY, HOLD_GIL, START };
    (void)self, (void)count;
    malm_solver *solver = py->to_address(arguments[SOLVER]);
    const malm_problem *problem = py->to_address(arguments[PROBLEM]);
    buffer memory;
    if (py->get_buffer(arguments[MEMORY], &memory, WRITABLE) != 0) return NULL;
    double *x = memory.values, *z = x + problem->n, *gradient = z + problem->n, *y = gradient + problem->n;
    malm_result result = {
        .size = sizeof result, .multipliers = y, .bound_multipliers = z, .constraints = y + problem->m, .gradient = gradient};
    int plain = read_start(arguments + START, py->item(arguments[KIT], NONE), problem, x, &result);
    if (plain) {
        void *thread = py->is_true(arguments[HOLD_GIL]) ? NULL : py->suspend();
        malm_solve(solver, problem, x, &result);
        if (thread) py->resume(thread);
    }
    py->release_buffer(&memory);
    if (!plain || result.status < 0) return py->from_long(result.status);
    return result_of(arguments[KIT], solver, problem, &result, arguments[MEMORY]);
}

const void *malm_python_method(const void *functions, int index) {
    static method methods[] = {{"solve", solve, FAST_CALL, NULL}, {"report", report, FAST_CALL, NULL}};
    if (!functions || index < 0 || (size_t)index >= sizeof methods / sizeof *methods) return NULL;
    py = functions;
    return &methods[index];
}
