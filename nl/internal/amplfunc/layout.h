/* The two structs that a library of external functions shares with its host. Their layout is fixed by AMPL's funcadd.h. */
#ifndef AMPLFUNC_LAYOUT_H
#define AMPLFUNC_LAYOUT_H

#include <stdarg.h>
#include <stdio.h>

typedef struct ampl_exports ampl_exports;

typedef struct ampl_arguments {
    int count, real_count;
    /* Argument k is reals[positions[k]], or strings[-1 - positions[k]] if that is negative. */
    int *positions;
    double *reals;
    const char **strings;
    double *gradient, *hessian;
    /* Marks the reals in which no derivative is needed. */
    char *constant;
    void *info;
    ampl_exports *exports;
    void *for_ampl[2];
    /* Set by the function. A leading ' says that only its derivatives failed, and " only its second ones. */
    const char *error;
    void *temporaries, *reserved;
    int for_commands[4];
} ampl_arguments;

typedef double (*ampl_function)(ampl_arguments *);
typedef void (*ampl_service)(void);

/* The bits of a function's type. */
enum { AMPL_TAKES_STRINGS = 1, AMPL_NOT_REAL_VALUED = 6 };

struct ampl_exports {
    FILE *errors;
    void (*add_function)(const char *name, ampl_function function, int type, int arguments, void *info, ampl_exports *);
    long date;
    ampl_service printing[6]; /* fprintf, printf, sprintf, vfprintf, vsprintf, strtod */
    void *(*lasting_memory)(char *key, size_t bytes);
    void *solver;
    void (*at_exit)(ampl_exports *, void (*)(void *), void *);
    void (*at_reset)(ampl_exports *, void (*)(void *), void *);
    void *(*temporary_memory)(void *temporaries, size_t bytes);
    void (*add_table_handler)(ampl_service, ampl_service, char *, int, void *);
    void *reserved;
    void (*sort)(void *, size_t, size_t, int (*)(const void *, const void *, void *), void *);
    FILE *input, *output;
    ampl_service files[31]; /* from clearerr to ungetc */
    void *auxiliary;
    char *(*environment)(const char *);
    void *on_break[2];
    ampl_service bounded_printing[2]; /* snprintf, vsnprintf */
    void (*add_random)(const char *, ampl_function, ampl_function, int, int, void *, ampl_exports *);
    void (*add_seeding)(ampl_exports *, void (*)(void *, unsigned long), void *);
};

#endif
