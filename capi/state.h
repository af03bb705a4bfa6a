/* What the C and the Go half of the library share. None of it is part of the ABI. */
#ifndef MALM_STATE_H
#define MALM_STATE_H

#include "malm.h"

struct malm_solver {
    int use;               /* a set of the flags in malm.c, changed atomically */
    uintptr_t session;     /* the handle of the Go half, or 0 until a call needs it */
    const char *message;   /* text, or a constant */
    char *text;            /* storage for messages */
    size_t text_capacity;
    malm_step *history;    /* of the last solve, here since a call of Go costs a noticeable share of a warm one */
    int64_t steps, history_capacity;
    malm_problem problem;  /* during a solve: the caller's structs, widened to this library's layout */
    malm_result result;
    malm_covariance covariance;
    malm_sensitivity sensitivity;
    malm_call call;
    malm_step step;
};

/* What Go allocates once for the whole process. Leak checkers do not search Go's heap, so C holds the pointers. */
extern char *state_no_name;
extern char *state_version;
extern malm_option *state_options;

/* Frequent calls take the solver's address as a number, since cgo would check a pointer each time. */
void state_set_message(uintptr_t address, const char *text, size_t length);

/* Each of these calls one of the user's functions. x, out and weights may be Go memory. */
int callback_evaluate(uintptr_t address, malm_function function, const double *x, double *out, size_t count);
int callback_hessian(uintptr_t address, const double *x, double *out, size_t count, double sigma,
                     const double *weights);
int callback_progress(malm_solver *solver, const double *x);
int callback_watch(malm_solver *solver, const double *x, const double *gradient, const double *constraints,
                   const double *multipliers, const double *bound_multipliers, const double *dual_residual);
int callback_loss(malm_solver *solver, const double *z, double *out);
int callback_batch(malm_solver *solver, malm_function function, const double *points, double *out, int64_t count);
int callback_poll(malm_solver *solver);

#endif
