/* Calls pymalm's functions straight from C, at half the cost of a ctypes callback. */
#include <string.h>

#include "cpython.h"
#include "state.h"

/* The items of malm_python.objects that follow the five functions, as Callbacks lists them. */
enum { CONFORM = 5, EXCUSE, FAILURES };

/* Each call gets arrays of its own, which the user may keep or change. */
static object *vector_of(const api *py, const double *values, int64_t size) {
    double *copy;
    object *vector = python_new_vector(py, size, &copy);
    if (vector && size > 0) memcpy(copy, values, (size_t)size * sizeof *copy);
    return vector;
}

/* Returns the function's value, or null with an exception set. */
static object *evaluate(const api *py, const malm_python *python, const malm_call *call, int function) {
    object *objects = python->objects, *weights = NULL, *factor = NULL, *value = NULL;
    object *x = vector_of(py, call->x, python->sizes[MALM_GRADIENT]);
    if (x && function == MALM_HESSIAN) {
        weights = vector_of(py, call->weights, python->sizes[MALM_CONSTRAINTS]);
        factor = weights ? py->from_double(call->sigma) : NULL;
    }
    if (x && (function != MALM_HESSIAN || factor)) value = py->call(py->item(objects, function), x, weights, factor, END);
    py->release(x);
    py->release(weights);
    py->release(factor);
    return value;
}

static int store(const api *py, int function, object *value, double *out, int64_t size) {
    return function == MALM_OBJECTIVE ? python_copy_float(py, value, out) : python_copy_vector(py, value, out, size);
}

static object *take_error(const api *py) {
    object *type, *error, *traceback;
    py->fetch_error(&type, &error, &traceback);
    py->normalise_error(&type, &error, &traceback);
    if (traceback) py->set_traceback(error, traceback);
    py->release(type);
    py->release(traceback);
    return error;
}

/* Keeps an exception for the end of the solve. This runs no Python code, which a Ctrl-C could interrupt. */
static int fail(const api *py, object *objects, object *error) {
    if (error && py->append(py->item(objects, FAILURES), error) != 0) py->clear_error();
    py->release(error);
    return MALM_ABORT;
}

/* Asks whether the exception of a user's function only says that it has no value at x. */
static int answer_error(const api *py, object *objects) {
    object *error = take_error(py), *excused = py->call(py->item(objects, EXCUSE), error, END);
    if (!excused) {
        object *interruption = take_error(py);
        fail(py, objects, error);
        return fail(py, objects, interruption);
    }
    int undefined = py->is_true(excused);
    py->release(excused);
    if (!undefined) return fail(py, objects, error);
    py->release(error);
    return MALM_UNDEFINED;
}

static int serve(const api *py, const malm_python *python, const malm_call *call, int function) {
    object *objects = python->objects;
    if (py->length(py->item(objects, FAILURES)) > 0) return MALM_ABORT;
    object *value = evaluate(py, python, call, function);
    if (!value) return answer_error(py, objects);
    int64_t size = python->sizes[function];
    int code = MALM_OK;
    if (!store(py, function, value, call->out, size)) {
        object *index = py->from_long(function);
        object *plain = index ? py->call(py->item(objects, CONFORM), index, value, END) : NULL;
        if (!plain || !store(py, function, plain, call->out, size)) code = fail(py, objects, take_error(py));
        py->release(index);
        py->release(plain);
    }
    py->release(value);
    return code;
}

#define SERVER(name, function)                        \
    static int serve_##name(const malm_call *call) {  \
        const malm_python *python = call->data;       \
        const api *py = python->api;                  \
        int state = py->take_gil();                   \
        int code = serve(py, python, call, function); \
        py->restore_gil(state);                       \
        return code;                                  \
    }

SERVER(objective, MALM_OBJECTIVE)
SERVER(gradient, MALM_GRADIENT)
SERVER(constraints, MALM_CONSTRAINTS)
SERVER(jacobian, MALM_JACOBIAN)
SERVER(hessian, MALM_HESSIAN)

malm_function malm_python_callback(int function) {
    static const malm_function servers[] = {serve_objective, serve_gradient, serve_constraints, serve_jacobian, serve_hessian};
    return function >= MALM_OBJECTIVE && function <= MALM_HESSIAN ? servers[function] : NULL;
}
