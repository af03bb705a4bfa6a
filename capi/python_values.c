/* Reads Python's numbers and vectors where they need no conversion, and makes vectors. */
#include <string.h>

#include "cpython.h"

/* PyBUF_WRITABLE, and PyBUF_FORMAT | PyBUF_ND, which only a contiguous array grants. */
enum { WRITABLE = 1, CONTIGUOUS_WITH_FORMAT = 0xc };

/* What follows the head of an ndarray. NumPy's own C API reads these fields inline, so they do not move. */
typedef struct {
    void *data;
    int dimensions;
    const ptrdiff_t *lengths, *strides;
    const object *base, *dtype;
} array;

static const void *body_of(const api *py, object *value) { return (const char *)value + py->head_size; }

/* The type is the last field of the head. */
static const object *type_of(const api *py, object *value) { return ((object *const *)body_of(py, value))[-1]; }

int python_copy_float(const api *py, object *value, double *out) {
    int suits = type_of(py, value) == py->float_type || py->is_instance(value, py->float_type) == 1;
    if (suits) *out = py->to_double(value);
    if (!suits) py->clear_error();
    return suits;
}

int python_copy_vector(const api *py, object *value, double *out, int64_t size) {
    size_t bytes = (size_t)size * sizeof *out;
    const array *a = body_of(py, value);
    /* NumPy allocates for each array's first buffer, which costs as much as the rest of a call. */
    if (type_of(py, value) == py->array_type && a->dtype == py->float_dtype && a->dimensions == 1 &&
        a->lengths[0] == size && a->strides[0] == (ptrdiff_t)sizeof *out) {
        if (size > 0) memcpy(out, a->data, bytes);
        return 1;
    }
    buffer view;
    if (py->get_buffer(value, &view, CONTIGUOUS_WITH_FORMAT) != 0) {
        py->clear_error();
        return 0;
    }
    int suits = view.dimensions == 1 && view.format && strcmp(view.format, "d") == 0 && (size_t)view.bytes == bytes;
    if (suits && size > 0) memcpy(out, view.values, bytes);
    py->release_buffer(&view);
    return suits;
}

object *python_new_vector(const api *py, int64_t size, double **values) {
    enum { NPY_DOUBLE = 12 };
    if (py->new_array) {
        ptrdiff_t length = (ptrdiff_t)size;
        object *vector = py->new_array(py->array_type, 1, &length, NPY_DOUBLE, NULL, NULL, 0, 0, NULL);
        if (vector) *values = ((const array *)body_of(py, vector))->data;
        return vector;
    }
    object *length = py->from_count(size), *vector = length ? py->call(py->empty_array, length, END) : NULL;
    py->release(length);
    buffer view;
    if (!vector || py->get_buffer(vector, &view, WRITABLE) != 0) {
        py->release(vector);
        return NULL;
    }
    *values = view.values;
    py->release_buffer(&view);
    return vector;
}
