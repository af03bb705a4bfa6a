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

/* Up to this n + m, the work between two callbacks is too short to repay releasing the GIL. */
enum { TINY = 50 };

/* METH_FASTCALL. */
enum { FAST_CALL = 0x80 };

/* The items of _KIT in _core.py, which ends with the names of a result's fields. */
enum { NONE, RESULT, HISTORY, BLANK, STATUSES, FIRST_NAME };

/* A result's fields: the scalars, of which a warm start reads two, and then the vectors. */
enum { OMEGA_TILDE = 12, BARRIER, SCALARS = 15 };
enum { POINT, GRADIENT, ROWS, MULTIPLIERS, BOUND_MULTIPLIERS, VECTORS };

static const api *py;

static object *status_of(object *kit, int code) {
    object *number = py->from_long(code), *status = number ? py->look_up(py->item(kit, STATUSES), number) : NULL;
    py->release(number);
    return status;
}

/* The steps stay packed, since most histories are never read. */
static object *history_of(object *kit, malm_solver *solver, int64_t steps) {
    object *packed = py->new_bytes(NULL, (ptrdiff_t)(steps * (int64_t)sizeof(malm_step)));
    if (packed && steps > 0) malm_history(solver, (malm_step *)py->bytes_of(packed), sizeof(malm_step), steps);
    object *history = packed ? py->call(py->item(kit, HISTORY), packed, END) : NULL;
    py->release(packed);
    return history;
}

/* Returns a Result, or null with an exception set. */
static object *result_of(object *kit, malm_solver *solver, const malm_result *r, object *const *vectors) {
    object *history = history_of(kit, solver, r->steps);
    if (!history) return NULL;
    const char *message = malm_message(solver);
    object *fields[SCALARS] = {py->decode(message, (ptrdiff_t)strlen(message), "replace"),
                               py->from_bool(r->status == MALM_CONVERGED),
                               status_of(kit, r->status),
                               py->from_double(r->objective),
                               py->from_double(r->penalty),
                               py->from_double(r->violation),
                               py->from_double(r->optimality),
                               py->from_count(r->steps),
                               py->from_count(r->objective_calls),
                               py->from_count(r->gradient_calls),
                               py->from_count(r->hessian_calls),
                               py->from_count(r->factorizations),
                               py->from_double(r->omega_tilde),
                               py->from_double(r->barrier),
                               history};
    int whole = 1;
    for (int k = 0; k < SCALARS; k++) whole = whole && fields[k];
    object *result = whole ? py->call(py->item(kit, RESULT), py->item(kit, BLANK), END) : NULL;
    for (int k = 0; result && k < SCALARS + VECTORS; k++) {
        object *value = k < SCALARS ? fields[k] : vectors[k - SCALARS];
        if (py->set_item(result, py->item(kit, FIRST_NAME + k), value) != 0) {
            py->release(result);
            result = NULL;
        }
    }
    for (int k = 0; k < SCALARS; k++) py->release(fields[k]);
    return result;
}

/* report(kit, solver, result, *vectors) describes a solver's last solve. The structs come as addresses. */
static object *report(object *self, object *const *arguments, ptrdiff_t count) {
    (void)self, (void)count;
    return result_of(arguments[0], py->to_address(arguments[1]), py->to_address(arguments[2]), arguments + 3);
}

/* Returns a borrowed reference, or null if the warm start is no dict or lacks the field. */
static object *field_of(object *kit, object *warm, int field) {
    return py->get_item(warm, py->item(kit, FIRST_NAME + field));
}

/* These two return whether a field is missing or in the plain form. Multipliers may also be None. */
static int read_multipliers(object *kit, object *warm, int vector, double *out, int32_t size, malm_result *r) {
    object *given = field_of(kit, warm, SCALARS + vector);
    if (!given || given == py->item(kit, NONE)) return 1;
    r->warm_start = 1;
    return python_copy_vector(py, given, out, size);
}

static int read_parameter(object *kit, object *warm, int scalar, double *out) {
    object *given = field_of(kit, warm, scalar);
    return !given || python_copy_float(py, given, out);
}

/* Returns whether all of the start is in the plain form, and x is finite. */
static int read_start(object *kit, object *x0, object *warm, const malm_problem *problem, double *x, malm_result *r) {
    object *none = py->item(kit, NONE), *last = field_of(kit, warm, SCALARS + POINT);
    int plain = (warm == none || last) && python_copy_vector(py, x0 == none && last ? last : x0, x, problem->n) &&
                read_multipliers(kit, warm, MULTIPLIERS, r->multipliers, problem->m, r) &&
                read_multipliers(kit, warm, BOUND_MULTIPLIERS, r->bound_multipliers, problem->n, r) &&
                read_parameter(kit, warm, OMEGA_TILDE, &r->omega_tilde) &&
                read_parameter(kit, warm, BARRIER, &r->barrier);
    for (int32_t j = 0; plain && j < problem->n; j++) plain = isfinite(x[j]);
    return plain;
}

/* Makes a result's vectors, full of zeros. Returns false with an exception set. */
static int make_vectors(const malm_problem *problem, object **vectors, double **values) {
    for (int k = 0; k < VECTORS; k++) {
        int32_t size = k == ROWS || k == MULTIPLIERS ? problem->m : problem->n;
        if (!(vectors[k] = python_new_vector(py, size, &values[k]))) return 0;
        memset(values[k], 0, (size_t)size * sizeof **values);
    }
    return 1;
}

/* solve(kit, solver, problem, x0, warm_start) is malm_solve and then report. It returns the code of an error, and 0
 * if the start has to be converted first. */
static object *solve(object *self, object *const *arguments, ptrdiff_t count) {
    enum { KIT, SOLVER, PROBLEM, X0, WARM_START };
    (void)self, (void)count;
    malm_solver *solver = py->to_address(arguments[SOLVER]);
    const malm_problem *problem = py->to_address(arguments[PROBLEM]);
    object *vectors[VECTORS] = {NULL}, *answer = NULL;
    double *values[VECTORS];
    if (make_vectors(problem, vectors, values)) {
        malm_result r = {.size = sizeof r, .gradient = values[GRADIENT], .constraints = values[ROWS],
                         .multipliers = values[MULTIPLIERS], .bound_multipliers = values[BOUND_MULTIPLIERS]};
        int plain = read_start(arguments[KIT], arguments[X0], arguments[WARM_START], problem, values[POINT], &r);
        if (plain) {
            void *thread = !problem->model && (int64_t)problem->n + problem->m <= TINY ? NULL : py->suspend();
            malm_solve(solver, problem, values[POINT], &r);
            if (thread) py->resume(thread);
        }
        answer = plain && r.status >= 0 ? result_of(arguments[KIT], solver, &r, vectors) : py->from_long(r.status);
    }
    for (int k = 0; k < VECTORS; k++) py->release(vectors[k]);
    return answer;
}

const void *malm_python_method(const void *functions, int index) {
    static method methods[] = {{"solve", solve, FAST_CALL, NULL}, {"report", report, FAST_CALL, NULL}};
    if (!functions || index < 0 || (size_t)index >= sizeof methods / sizeof *methods) return NULL;
    py = functions;
    return &methods[index];
}
