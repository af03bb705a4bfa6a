/* What the library knows of CPython. It does not link to Python: pymalm hands over the addresses of a few functions
 * of the stable ABI. */
#ifndef MALM_CPYTHON_H
#define MALM_CPYTHON_H

#include <stddef.h>
#include <stdint.h>

typedef struct object object;

/* Ends the arguments of a call. */
#define END ((object *)NULL)

/* Py_buffer. */
typedef struct {
    void *values;
    object *owner;
    ptrdiff_t bytes, item_size;
    int read_only, dimensions;
    char *format;
    void *rest[4];
} buffer;

/* malm_python.api, in the order of _TABLE in _cpython.py. */
typedef struct {
    int (*take_gil)(void);
    void (*restore_gil)(int state);
    object *(*call)(object *function, ...);
    void (*release)(object *reference);
    object *(*item)(object *list, ptrdiff_t index);
    ptrdiff_t (*length)(object *list);
    int (*append)(object *list, object *item);
    object *(*from_double)(double value);
    double (*to_double)(object *number);
    object *(*from_long)(long value);
    int (*is_instance)(object *value, object *type);
    int (*is_true)(object *value);
    int (*get_buffer)(object *array, buffer *view, int flags);
    void (*release_buffer)(buffer *view);
    void (*clear_error)(void);
    void (*fetch_error)(object **type, object **error, object **traceback);
    void (*normalise_error)(object **type, object **error, object **traceback);
    int (*set_traceback)(object *error, object *traceback);
    void *(*suspend)(void);
    void (*resume)(void *thread);
    void *(*to_address)(object *number);
    object *(*new_bytes)(const char *text, ptrdiff_t length);
    char *(*bytes_of)(object *bytes);
    object *(*decode)(const char *text, ptrdiff_t length, const char *errors);
    object *(*from_bool)(long value);
    object *(*from_count)(long long value);
    object *(*look_up)(object *mapping, object *key);
    int (*set_item)(object *dict, object *key, object *value);
    /* Returns null, and sets no exception, if there is no such item or no dict. */
    object *(*get_item)(object *dict, object *key);
    /* array_type is null if an ndarray is not laid out as python_values.c expects. */
    object *float_type, *array_type, *float_dtype, *empty_array;
    size_t head_size;
    /* PyArray_New, from the C API of NumPy. It is null with array_type. */
    object *(*new_array)(object *type, int dimensions, const ptrdiff_t *lengths, int type_number, const ptrdiff_t *strides,
                         void *data, int item_size, int flags, object *prototype);
} api;

/* These copy a float, and a contiguous vector of size doubles. They return whether the value was one. */
int python_copy_float(const api *py, object *value, double *out);
int python_copy_vector(const api *py, object *value, double *out, int64_t size);

/* Returns a new ndarray and the place of its size doubles, which are not yet set, or null with an exception set. */
object *python_new_vector(const api *py, int64_t size, double **values);

#endif
