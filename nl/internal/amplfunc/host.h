/* The solver's side of AMPL's interface for external functions. The caller lets one thread in at a time. */
#ifndef AMPLFUNC_HOST_H
#define AMPLFUNC_HOST_H

enum { AMPLFUNC_MESSAGE = 256 };

/* A function that a library has offered. */
typedef struct amplfunc_entry {
    struct amplfunc_entry *next;
    char *name;
    int arguments, takes_strings;
    void (*address)(void);
    void *info, *exports;
} amplfunc_entry;

/* One place where a function is called. */
typedef struct amplfunc_call {
    const amplfunc_entry *entry;
    int reals, texts;
    int *positions;
    char **strings, *constant;
    double *copy;
    int failed;
    char message[AMPLFUNC_MESSAGE];
} amplfunc_call;

const char *amplfunc_environment(void);

/* Returns 0 and fills reason, of AMPLFUNC_MESSAGE bytes, if the library cannot be used. */
int amplfunc_load(const char *path, amplfunc_entry **first, char *reason);

/* The arguments are then added in order. The call owns the texts. */
amplfunc_call *amplfunc_new_call(const amplfunc_entry *entry, int arguments);
void amplfunc_add_real(amplfunc_call *call, int constant);
void amplfunc_add_text(amplfunc_call *call, char *text);
void amplfunc_free_call(amplfunc_call *call);

/* gradient and hessian are NULL if they are not wanted. */
double amplfunc_evaluate(amplfunc_call *call, const double *reals, double *gradient, double *hessian);

#endif
