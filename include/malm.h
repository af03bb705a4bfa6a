/* MALM: nonlinear optimisation by the modified augmented Lagrangian method.
 *
 *     minimise  f(x) + sum_i dist(c_i(x), [c_lower_i, c_upper_i])^2 / (2 omega_i)
 *     with      x_lower <= x <= x_upper
 *
 * There are n unknowns and m rows. A row with omega_i = 0 is a hard constraint. With J the Jacobian of c, the
 * multipliers y and z satisfy grad f - J'y - z = 0; they are >= 0 at a lower limit and <= 0 at an upper one.
 *
 * Structs. The zero value of every field is its default, so zero a struct and set its size:
 *
 *     malm_problem problem = {.size = sizeof problem, .n = 2, .objective = f};
 *
 * Structs grow only at the end. Fields beyond the caller's size count as zero and are never written. A struct
 * from a newer header is accepted as long as the fields that the library does not know are zero.
 *
 * Memory. No pointer is kept after a call returns. An array must have the length stated for it, and an array
 * that the library writes must not overlap another. Indices start at 0.
 *
 * Threads. Solvers are independent: any number may run at once, or inside one another's callbacks. One solver
 * serves one call at a time, and may move between threads.
 *
 * Processes. The library never prints. It cannot be unloaded, and a child made by fork() must not use the copy
 * that its parent loaded.
 */
#ifndef MALM_H
#define MALM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Why a solve ended. With each of these, x and the result describe the point that was reached. */
enum {
    MALM_CONVERGED = 0,        /* the optimality conditions hold at x */
    MALM_INFEASIBLE = 1,       /* x locally minimises the violation of the hard rows, and it is not 0 */
    MALM_UNBOUNDED = 2,        /* the objective falls without limit on feasible points */
    MALM_ITERATION_LIMIT = 3,  /* maxiter steps were taken */
    MALM_TIME_LIMIT = 4,       /* max_time has passed */
    MALM_STALLED = 5,          /* no step makes progress, although x is not a solution */
    MALM_EVALUATION_ERROR = 6, /* a function has no finite value at the start */
    MALM_STOPPED = 99          /* a callback ended the solve; x is the best point so far */
};

/* Why a call was refused. malm_message names the cause. Treat any other negative value as an error too. */
enum {
    MALM_INVALID_INPUT = -1,    /* a malformed problem, start, struct or option value */
    MALM_UNKNOWN_OPTION = -2,   /* no option has that name */
    MALM_TOO_LARGE = -3,        /* the problem would not fit in memory */
    MALM_WRONG_DERIVATIVE = -4, /* check_derivatives found a wrong entry */
    MALM_BUSY = -5,             /* the solver is in another call: from its own callback, or on another thread */
    MALM_INTERNAL_ERROR = -6    /* a fault in the library; the solver can still be used and freed */
};

/* What a callback returns. Any other value counts as MALM_ABORT. */
enum {
    MALM_OK = 0,        /* go on */
    MALM_UNDEFINED = 1, /* there is no value at x; like NaN or an infinity, it shortens the step */
    MALM_ABORT = 2      /* end the solve with MALM_STOPPED */
};

/* Bits of row_gaps and objective_gaps: what the given derivatives leave for the library to estimate. */
enum {
    MALM_NO_JACOBIAN = 1, /* the row's values from jacobian are ignored */
    MALM_NO_HESSIAN = 2,  /* hessian does not cover the function, and is given a weight of 0 for it */
    MALM_LINEAR = 4       /* the row has no curvature; if all hard rows say so, no other start is tried for them */
};

/* The functions of a model, for malm_evaluate_model. */
enum { MALM_OBJECTIVE = 0, MALM_GRADIENT = 1, MALM_CONSTRAINTS = 2, MALM_JACOBIAN = 3, MALM_HESSIAN = 4 };

/* Bits of malm_sensitivity.doubts. malm_message explains each that is set. */
enum {
    MALM_NEAR_CHANGE = 1,          /* a limit is about to become active or inactive */
    MALM_DEPENDENT_LIMITS = 2,     /* the active hard limits are redundant, so the multipliers are not unique */
    MALM_CONTRADICTORY_LIMITS = 4, /* they cannot all follow some change, whose derivatives are NaN */
    MALM_NOT_ISOLATED = 8          /* points nearby may be as good; the derivatives are NaN, or may be noise */
};

/* A limit of this magnitude or more is no limit. */
#define MALM_NO_LIMIT 1e19

/* A covariance is limited to this many unknowns, and to this value of m n^2. */
#define MALM_COVARIANCE_MAX_UNKNOWNS 1000
#define MALM_COVARIANCE_MAX_WORK 2e10

/* Options, the analysis of the last patterns, and the last message and history. */
typedef struct malm_solver malm_solver;

/* The point after one Newton step. */
typedef struct malm_step {
    int64_t number;     /* counts from 1; 0 is the start */
    double objective;   /* f(x) */
    double penalty;     /* the sum over the rows with omega > 0 */
    double violation;   /* the largest violation of a hard row */
    double optimality;  /* the largest dual residual */
    double omega_tilde; /* the method's own penalty parameter */
    double barrier;     /* the barrier parameter */
    double shift;       /* what was added to the Hessian's diagonal */
    double length;      /* the fraction of the Newton step that was taken */
    double seconds;     /* the time since the solve began */
} malm_step;

/* The argument of every callback. It has one address for a whole solve; its pointers hold for one call. */
typedef struct malm_call {
    const double *x;       /* the point: n values within the bounds; null for poll and loss */
    double *out;           /* where the values go; not cleared, so write them all; null for progress and poll */
    double sigma;          /* for hessian: the weight of f */
    const double *weights; /* for hessian: the m weights of the rows; for loss: the m values of z */
    void *data;            /* the problem's data */
    const malm_step *step; /* for progress: the step just taken; otherwise null */

    /* For progress, if the problem sets detailed_progress; otherwise null. The first four are as in malm_result. */
    const double *gradient;          /* n values */
    const double *constraints;       /* m values */
    const double *multipliers;       /* m values */
    const double *bound_multipliers; /* n values */
    const double *dual_residual;     /* n values: grad f - J'y - z */

    int64_t count; /* for the batch functions: the number of points in x; otherwise 0 */
} malm_call;

/* Returns MALM_OK, MALM_UNDEFINED or MALM_ABORT. It runs on the thread that called the library, and must leave
 * by returning: no longjmp and no C++ exception. */
typedef int (*malm_function)(const malm_call *call);

/* How malm_read_nl reads a file. */
typedef struct malm_nl_options {
    size_t size;            /* sizeof(malm_nl_options) as the caller compiled it */
    int32_t objective;      /* counts from 1; 0 means the first, if there is one, and -1 none */
    int32_t relax_integers; /* if not 0, integer unknowns are taken as continuous; otherwise they are refused */
    int64_t no_hessian;     /* if not 0, the second derivatives are left to the solver's estimate */
    const char *libraries;  /* the paths of libraries of external functions, one a line; null means AMPLFUNC */
} malm_nl_options;

/* A model from an .nl file. The library owns it and its arrays; change neither. Threads may share it. */
typedef struct malm_model {
    size_t size;       /* sizeof(malm_model) as the library was compiled */
    int32_t n;         /* the number of unknowns */
    int32_t m;         /* the number of rows */
    int32_t objective; /* the one in use, from 1, or -1 */
    int32_t maximise;  /* 1 if the file maximises it */

    const double *x;                 /* n values: the start */
    const double *multipliers;       /* m values for a warm start, or null */
    const double *bound_multipliers; /* n values for a warm start, or null */
    const double *omega;             /* m values: the suffix omega, and NaN for a row that has none */

    const double *x_lower;   /* n lower bounds */
    const double *x_upper;   /* n upper bounds */
    const double *c_lower;   /* m lower limits; a complementarity row has only the sign that its bounds imply */
    const double *c_upper;   /* m upper limits */
    const uint8_t *row_gaps; /* m values: MALM_LINEAR or 0 */

    int64_t jacobian_count;          /* the length of jacobian_rows and jacobian_columns */
    int64_t hessian_count;           /* the length of hessian_rows and hessian_columns */
    const int32_t *jacobian_rows;    /* ascending */
    const int32_t *jacobian_columns; /* ascending within a row */
    const int32_t *hessian_rows;     /* the lower triangle, likewise; null if the model has no Hessian */
    const int32_t *hessian_columns;  /* null if hessian_rows is */

    const char **variable_names; /* n names in UTF-8, or null without a .col file */
    const char **row_names;      /* m names, or null without a .row file */
    size_t handle;               /* for the library */
} malm_model;

typedef struct malm_problem {
    size_t size; /* sizeof(malm_problem) as the caller compiled it */
    int32_t n;   /* the number of unknowns */
    int32_t m;   /* the number of rows; may be 0 */

    /* A null derivative is estimated. */
    malm_function objective;   /* writes f(x); null means f = 0 */
    malm_function gradient;    /* writes the n values of grad f(x) */
    malm_function constraints; /* writes the m values of c(x); needed when m > 0 */
    malm_function jacobian;    /* writes a value for each entry of the Jacobian's pattern */
    malm_function hessian;     /* likewise for the Hessian of sigma f + sum_i weights_i c_i */

    const double *omega;   /* m values >= 0; null means 0 */
    const double *x_lower; /* n lower bounds; null means none */
    const double *x_upper; /* n upper bounds; null means none */
    const double *c_lower; /* m lower limits; with neither c_lower nor c_upper the rows equal 0 */
    const double *c_upper; /* m upper limits; with only one of the two, the other side has no limit */

    /* A pattern lists the position of each value, and repeated positions are summed. With null rows and columns
     * the matrix is dense by rows, and its count is 0 or the number of values: m n for the Jacobian, and
     * n (n + 1) / 2 for the Hessian. A pattern that is not null and has a count of 0 is a matrix of zeros. */
    int64_t jacobian_count;          /* the length of jacobian_rows and jacobian_columns, below 2^31 */
    int64_t hessian_count;           /* the length of hessian_rows and hessian_columns, below 2^31 */
    const int32_t *jacobian_rows;    /* each below m */
    const int32_t *jacobian_columns; /* each below n */
    const int32_t *hessian_rows;     /* each below n; the pattern covers the lower triangle */
    const int32_t *hessian_columns;  /* each below n */

    void *data; /* handed to every callback */

    const uint8_t *row_gaps; /* m sets of MALM_NO_JACOBIAN, MALM_NO_HESSIAN and MALM_LINEAR; null means 0 */
    uint64_t objective_gaps; /* MALM_NO_HESSIAN when hessian leaves out f */

    /* For language bindings, which can wrap these arrays once and never read the malm_call. Each is optional.
     * When one is set, the values pass through it, and the field of the malm_call points to it. */
    double *x_buffer;       /* n values: x is copied here before every callback except poll */
    double *weights_buffer; /* m + 1 values: the weights and then sigma are copied here before hessian */
    double *out_buffer;     /* as many values as any given function writes: they are taken from its start */

    /* Each is optional, and ends the solve with MALM_STOPPED by returning anything but MALM_OK. */
    malm_function progress; /* sees step and x after each step */
    malm_function poll;     /* is called about every 20 ms of long computations */

    /* The size of a typical change of each unknown, of each row and of f, in the problem's own units. Each is finite
     * and >= 0. Null or 0 leaves a scale to the library's own estimate. */
    const double *x_scale;   /* n values */
    const double *row_scale; /* m values */
    double objective_scale;  /* for f */

    int64_t detailed_progress; /* if not 0, progress also sees the start as step 0, and the multipliers */

    /* A robust loss rho, in place of the option "loss". With C the option "f_scale", a row with omega > 0 costs
     * C^2 rho(z) / 2, where z = dist^2 / (omega C^2); a hard row has z = 0. It reads z from weights, and writes m values
     * each of rho, rho' and rho'' to out. It uses none of the buffers. rho must not fall below rho(0). */
    malm_function loss; /* or null */

    /* The steps of differences: for each unknown the longer of absolute_step and relative_step |x|. Only measured noise
     * lengthens them. Each is finite and >= 0, and null or 0 leaves a step to the library. */
    const double *absolute_step; /* n values */
    const double *relative_step; /* n values */

    /* Each is optional, and takes the points of a difference together, so that they can be evaluated in parallel. x holds
     * count points, one after another, and out gets the values of each in turn: those that objective or constraints would
     * write, or NaN where there are none. They use none of the buffers, and each point counts as a call. */
    malm_function batch_objective;   /* writes count values */
    malm_function batch_constraints; /* writes count times m values; it may skip the rows that jacobian covers */

    /* With a model, malm_solve uses its functions, patterns and gaps instead of those above, and n and m must be its
     * own. Null arrays and a scale of 0 then mean the file's. If the file maximises f, every objective is that f, and
     * the multipliers change their signs. */
    const malm_model *model; /* from malm_read_nl, or null */
} malm_problem;

/* The end of a solve, in the problem's own units. The caller sets size, warm_start and the arrays. */
typedef struct malm_result {
    size_t size;        /* sizeof(malm_result) as the caller compiled it */
    int32_t status;     /* what malm_solve returned */
    int32_t warm_start; /* if not 0, the solve first reads multipliers, bound_multipliers, omega_tilde and barrier */

    /* The caller's arrays, filled unless they are null. */
    double *multipliers;       /* m values: y */
    double *bound_multipliers; /* n values: z */
    double *constraints;       /* m values: c(x) */
    double *gradient;          /* n values: grad f(x) */

    double objective;   /* f(x) */
    double penalty;     /* the sum over the rows with omega > 0 */
    double violation;   /* the largest violation of a hard row */
    double optimality;  /* the largest dual residual */
    double omega_tilde; /* the method's last penalty parameter; in a warm start, 0 leaves it to the solver */
    double barrier;     /* the last barrier parameter; in a warm start, 0 leaves it to the solver */

    int64_t steps;          /* every Newton step, in all outer iterations and phases */
    int64_t factorizations; /* of the Newton system */

    /* These include the calls made for differences. */
    int64_t objective_calls;   /* calls of objective */
    int64_t gradient_calls;    /* calls of gradient */
    int64_t constraints_calls; /* calls of constraints */
    int64_t jacobian_calls;    /* calls of jacobian */
    int64_t hessian_calls;     /* calls of hessian */
} malm_result;

/* The uncertainty of a fit's unknowns. The caller sets size, the two flags and the arrays. */
typedef struct malm_covariance {
    size_t size;            /* sizeof(malm_covariance) as the caller compiled it */
    int32_t absolute_sigma; /* if not 0, omega holds the variances; otherwise reduced_chi_square scales it */
    int32_t linearise_only; /* if not 0, only jacobian and the two active arrays are filled, at any size */

    /* The caller's arrays, filled unless they are null. An unknown on a bound has a variance and covariances of 0.
     * One that the data do not determine has an infinite variance, and covariances of NaN. */
    double *matrix;          /* n n values: the covariance */
    double *standard_errors; /* n values: the square roots of its diagonal */
    double *jacobian;        /* a value for each entry of the pattern; a repeated position has the sum in its first */
    int8_t *active_bounds;   /* n values: -1 at a lower limit or equal ones, 1 at an upper limit, otherwise 0 */
    int8_t *active_rows;     /* m values, likewise; a row with omega > 0 is active when it counts as a residual */

    int64_t rank;               /* the directions that the active limits leave free and the residuals determine */
    int64_t degrees_of_freedom; /* the number of residuals less rank */
    int64_t undetermined;       /* the number of unknowns whose variance is infinite */
    double reduced_chi_square;  /* the sum of residual^2 / omega over degrees_of_freedom; NaN when that is 0 */

    /* More of the caller's arrays, filled with linearise_only too. Without a loss they hold ones. */
    double *loss_slopes;     /* m values: rho', the factor on each residual's part of the gradient */
    double *loss_curvatures; /* m values: rho' + 2 z rho'' but at least 2^-52, the factor on its part of J'J */
} malm_covariance;

/* The derivatives of a solution under count changes of the problem, each with a variable t of its own. Every array
 * but parameters and the two active ones has a row for each change. The caller sets all but doubts. */
typedef struct malm_sensitivity {
    size_t size;             /* sizeof(malm_sensitivity) as the caller compiled it */
    int32_t count;           /* the number of changes */
    int32_t parameter_count; /* the length of parameters, at most count; the t of change k is parameters[k] */

    /* Memory that the callbacks read. Unless gradient_rates is set, each value is moved to take differences, and is
     * put back. The rates are derivatives in t while x and y stay at the solution; null means 0. */
    double *parameters;             /* parameter_count values */
    const double *objective_rates;  /* rows of 1 value: of f */
    const double *gradient_rates;   /* rows of n values: of grad f - J'y */
    const double *constraint_rates; /* rows of m values: of c */
    const double *omega_rates;      /* rows of m values: of omega */

    /* The caller's arrays, filled unless they are null. */
    double *x;                 /* rows of n values: dx/dt */
    double *multipliers;       /* rows of m values: dy/dt */
    double *bound_multipliers; /* rows of n values: dz/dt; NaN for a fixed variable */
    double *objective;         /* rows of 1 value: df/dt */
    double *penalty;           /* rows of 1 value: that of the sum over the rows with omega > 0 */
    double *below;             /* rows of 1 value <= 0: how far t can fall before the active limits change */
    double *above;             /* rows of 1 value >= 0: how far it can rise */
    int8_t *active_bounds;     /* n values, as in malm_covariance */
    int8_t *active_rows;       /* m values, likewise */

    uint64_t doubts; /* a set of MALM_NEAR_CHANGE and the bits beside it */
} malm_sensitivity;

/* Describes an option. The library owns it and its strings, which stay valid. */
typedef struct malm_option {
    const char *name;          /* for malm_set_option */
    const char *kind;          /* "int", "float", "bool" or "string" */
    const char *default_value; /* as malm_set_option takes it */
    const char *range;         /* the allowed values, in words */
    const char *help;          /* what the option does */
} malm_option;

/* For language bindings: a function of another library that reads x_buffer and weights_buffer, and writes
 * out_buffer. Like a callback, it must leave by returning. */
typedef void (*malm_runner)(void *argument);

/* One such function, and the argument that makes it evaluate each of a problem's functions; null leaves one out. */
typedef struct malm_routines {
    malm_runner run;   /* is called with one of the arguments below */
    void *objective;   /* for f */
    void *gradient;    /* for grad f */
    void *constraints; /* for c */
    void *jacobian;    /* for the Jacobian */
    void *hessian;     /* for the Hessian */
} malm_routines;

/* For pymalm: the data of a problem whose callbacks come from malm_python_callback. What the fields point to may
 * change between releases, so the package uses only its own copy of the library. */
typedef struct malm_python {
    const void *api;      /* the addresses of some of CPython's functions */
    void *objects;        /* a list of the user's five functions and of the package's helpers */
    const int64_t *sizes; /* the number of values of each of the five */
} malm_python;

/* Returns a solver with the default options, or null when memory has run out. */
malm_solver *malm_new(void);

/* Frees the solver; null is allowed. Called from one of the solver's callbacks, it takes effect when malm_solve
 * returns. */
void malm_free(malm_solver *solver);

/* Sets an option for all later solves, from text such as "1e-6". Returns 0, or an error and changes nothing.
 * "method" is "malm", the default; "sqp"; "paper", the paper's own algorithm; or its baselines "penalty" and "alm". */
int malm_set_option(malm_solver *solver, const char *name, const char *value);

/* Puts every option back to its default and keeps the analysis. Returns 0 or an error. */
int malm_reset_options(malm_solver *solver);

/* Returns the name of the option that takes the place and the value of one of IPOPT's, such as "maxiter" for
 * "max_iter". It is "" for one that only tunes IPOPT, and null for any other name. */
const char *malm_ipopt_counterpart(const char *name);

/* Sets the problem's data and its five functions so that they run the routines, which must outlive its solves.
 * The caller sets the three buffers. */
void malm_use_routines(malm_problem *problem, malm_routines *routines);

/* For pymalm: returns the callback for one of a model's functions, such as MALM_GRADIENT, or null for another number. */
malm_function malm_python_callback(int function);

/* For pymalm: returns one of its built-in functions, from 0, or null when there is none. api is that of malm_python,
 * and is kept. */
const void *malm_python_method(const void *api, int index);

/* Returns the option with the given index, from 0, or null when there is none. */
const malm_option *malm_option_at(int index);

/* Minimises the problem from the n values of x, and overwrites them with the point reached. result may be null.
 * Returns a status, or a negative error; an error changes neither x nor any field of result but status.
 * The solver keeps its analysis for the next solve while the patterns stay the same. */
int malm_solve(malm_solver *solver, const malm_problem *problem, double *x, malm_result *result);

/* Estimates the covariance of a fit's unknowns at its solution x, to first order and within the active bounds and
 * hard rows. A fit has a null objective; its residuals are the rows with omega > 0, and omega is their variance.
 * The multipliers and bound_multipliers of the solve's result tell which inequalities are active. Where they or
 * result are null, only those that x meets to rounding count. A missing Jacobian comes from central differences.
 * Returns 0, MALM_TIME_LIMIT, MALM_STOPPED or a negative error, and writes to covariance only with 0. Beyond the
 * limits above or that on memory, the error is MALM_TOO_LARGE. max_time counts from this call, and the last solve's
 * history is kept. */
int malm_estimate_covariance(malm_solver *solver, const malm_problem *problem, const double *x,
                             const malm_result *result, malm_covariance *covariance);

/* Reads an .nl file, with the names in the .row and .col files beside it. path is in UTF-8, and options may be null.
 * Returns 0 and sets *model, or returns a negative error and sets it to null. The solver only takes the message: the
 * cause of an error, or else a line for each thing that was relaxed or left out. */
int malm_read_nl(malm_solver *solver, const char *path, const malm_nl_options *options, malm_model **model);

/* Computes one of a model's functions, such as MALM_GRADIENT, as a callback would: from call->x, and sigma and weights
 * for the Hessian, into call->out. The objective is the one to minimise, so it is -f if the file maximises f.
 * A value that is not defined is NaN or infinite. Returns MALM_OK or a negative error. */
int malm_evaluate_model(const malm_model *model, int function, const malm_call *call);

/* Frees a model that no call is using; null is allowed. */
void malm_free_model(malm_model *model);

/* Differentiates the solution x, with the multipliers and bound_multipliers of the solve's result. One factorisation
 * serves all changes. Missing derivatives come from differences. An x that does not solve the problem is refused.
 * It returns and writes as malm_estimate_covariance does. */
int malm_differentiate(malm_solver *solver, const malm_problem *problem, const double *x, const malm_result *result,
                       malm_sensitivity *sensitivity);

/* Copies the first records of the last solve's history, at most capacity, to steps. Pass sizeof(malm_step) as
 * step_size; fields that the library does not know become 0. steps may be null when capacity is 0.
 * Returns the number of records in the whole history, or a negative error. */
int64_t malm_history(malm_solver *solver, malm_step *steps, size_t step_size, int64_t capacity);

/* Says in UTF-8 how the last solve, covariance or sensitivity ended or, if later, why a call was refused. While the
 * solver is busy it says so instead. Never null; valid until the solver's next call, other than malm_message. */
const char *malm_message(const malm_solver *solver);

/* Returns the name of a status or error without its prefix, such as "CONVERGED", or "UNKNOWN". */
const char *malm_status_name(int status);

/* Returns the library's release, as "major.minor.patch". */
const char *malm_version(void);

#ifdef __cplusplus
}
#endif

#endif /* MALM_H */
