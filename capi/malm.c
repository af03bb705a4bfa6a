/* The functions of malm.h: the solver's lifetime and lock, its message, and structs of other sizes. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "_cgo_export.h"
#include "state.h"

/* The flags of malm_solver.use. */
enum { IN_CALL = 1, FREED = 2 };

/* No release will have a larger struct, so a larger size was never set and must not be read up to. */
enum { LARGEST_STRUCT = 4096 };

char *state_version;
malm_option *state_options;

void state_set_message(uintptr_t address, const char *text, size_t length) {
    malm_solver *solver = (malm_solver *)address;
    if (length >= solver->text_capacity) {
        char *larger = realloc(solver->text, length + 1);
        if (!larger) {
            solver->message = "there is no memory left for the message";
            return;
        }
        solver->text = larger;
        solver->text_capacity = length + 1;
    }
    if (length > 0) memcpy(solver->text, text, length);
    solver->text[length] = '\0';
    solver->message = solver->text;
}

__attribute__((format(printf, 2, 3))) static int refuse(malm_solver *solver, const char *format, ...) {
    char text[256] = "invalid input: ";
    size_t used = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, sizeof text - used, format, arguments);
    va_end(arguments);
    state_set_message((uintptr_t)solver, text, strlen(text));
    return MALM_INVALID_INPUT;
}

static void destroy(malm_solver *solver) {
    if (solver->session) goRelease(solver);
    free(solver->text);
    free(solver->history);
    free(solver);
}

/* Takes the solver for one call. Returns 0 or an error. */
static int enter(malm_solver *solver) {
    if (!solver) return MALM_INVALID_INPUT;
    return __atomic_fetch_or(&solver->use, IN_CALL, __ATOMIC_ACQUIRE) & IN_CALL ? MALM_BUSY : 0;
}

static void leave(malm_solver *solver) {
    if (__atomic_fetch_and(&solver->use, ~IN_CALL, __ATOMIC_ACQ_REL) & FREED) destroy(solver);
}

static size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

/* Every struct has a size_t and at least one more word, and ends between fields. */
static int is_struct_size(size_t size) {
    return size > sizeof(size_t) && size <= LARGEST_STRUCT && size % sizeof(size_t) == 0;
}

/* Copies the caller's struct, which starts with its size, into a zeroed one of this library's layout. */
static int widen(malm_solver *solver, const char *type, void *ours, size_t our_size, const void *theirs) {
    size_t size = *(const size_t *)theirs;
    if (!is_struct_size(size)) return refuse(solver, "%s.size is %zu; set it to sizeof(%s)", type, size, type);
    for (size_t offset = our_size; offset < size; offset++) {
        if (((const unsigned char *)theirs)[offset] != 0) {
            return refuse(solver, "%s sets a field at byte %zu, but libmalm %s knows only %zu bytes; update the library",
                          type, offset, malm_version(), our_size);
        }
    }
    memcpy(ours, theirs, smaller(size, our_size));
    return 0;
}

malm_solver *malm_new(void) {
    malm_solver *solver = calloc(1, sizeof *solver);
    if (solver) solver->message = "";
    return solver;
}

void malm_free(malm_solver *solver) {
    if (solver && !(__atomic_fetch_or(&solver->use, FREED, __ATOMIC_ACQ_REL) & IN_CALL)) destroy(solver);
}

int malm_set_option(malm_solver *solver, const char *name, const char *value) {
    int code = enter(solver);
    if (code != 0) return code;
    if (name && value) {
        code = goSetOption(solver, (char *)name, (char *)value);
    } else {
        code = refuse(solver, "the option's %s is null", name ? "value" : "name");
    }
    leave(solver);
    return code;
}

int malm_reset_options(malm_solver *solver) {
    int code = enter(solver);
    if (code != 0) return code;
    if (solver->session) code = goResetOptions(solver);
    leave(solver);
    return code;
}

const malm_option *malm_option_at(int index) { return goOptionAt(index); }

static int solve(malm_solver *solver, const malm_problem *problem, double *x) {
    if (!problem) return refuse(solver, "problem is null");
    if (!x) return refuse(solver, "x is null; it must hold the start");
    int code = widen(solver, "malm_problem", &solver->problem, sizeof solver->problem, problem);
    return code != 0 ? code : goSolve(solver, x);
}

int malm_solve(malm_solver *solver, const malm_problem *problem, double *x, malm_result *result) {
    int status = enter(solver);
    if (status == 0) {
        if (result) status = widen(solver, "malm_result", &solver->result, sizeof solver->result, result);
        if (status == 0) status = solve(solver, problem, x);
        if (status >= 0 && result) memcpy(result, &solver->result, smaller(solver->result.size, sizeof *result));
        solver->problem = (malm_problem){0};
        solver->result = (malm_result){0};
        leave(solver);
    }
    if (result && is_struct_size(result->size)) result->status = status;
    return status;
}

/* What can be found out at a solution. The answer is a struct of the given type, which work fills in ours. */
typedef struct {
    const char *type;
    void *ours;
    size_t size;
    int (*work)(malm_solver *solver, double *x);
} analysis;

static int analyse(malm_solver *solver, const malm_problem *problem, const double *x, const malm_result *result,
                   void *answer, analysis kind) {
    if (!problem) return refuse(solver, "problem is null");
    if (!x) return refuse(solver, "x is null; it must hold the solution");
    if (!answer) return refuse(solver, "%s is null", kind.type + strlen("malm_"));
    int code = widen(solver, "malm_problem", &solver->problem, sizeof solver->problem, problem);
    if (code == 0 && solver->problem.model) code = refuse(solver, "a covariance needs callbacks, not a model");
    if (code == 0 && result) code = widen(solver, "malm_result", &solver->result, sizeof solver->result, result);
    if (code == 0) code = widen(solver, kind.type, kind.ours, kind.size, answer);
    if (code == 0) code = kind.work(solver, (double *)x);
    if (code == 0) memcpy(answer, kind.ours, smaller(*(const size_t *)kind.ours, kind.size));
    return code;
}

/* Ends an analysis that enter has begun. */
static int finish(malm_solver *solver, int code) {
    solver->problem = (malm_problem){0};
    solver->result = (malm_result){0};
    solver->covariance = (malm_covariance){0};
    solver->sensitivity = (malm_sensitivity){0};
    leave(solver);
    return code;
}

int malm_estimate_covariance(malm_solver *solver, const malm_problem *problem, const double *x,
                             const malm_result *result, malm_covariance *covariance) {
    int code = enter(solver);
    if (code != 0) return code;
    analysis kind = {"malm_covariance", &solver->covariance, sizeof *covariance, goCovariance};
    return finish(solver, analyse(solver, problem, x, result, covariance, kind));
}

int malm_differentiate(malm_solver *solver, const malm_problem *problem, const double *x, const malm_result *result,
                       malm_sensitivity *sensitivity) {
    int code = enter(solver);
    if (code != 0) return code;
    analysis kind = {"malm_sensitivity", &solver->sensitivity, sizeof *sensitivity, goSensitivity};
    return finish(solver, analyse(solver, problem, x, result, sensitivity, kind));
}

static int read_nl(malm_solver *solver, const char *path, const malm_nl_options *options, malm_model **model) {
    if (!path || !model) return refuse(solver, "%s is null", path ? "model" : "path");
    malm_nl_options widened = {0};
    int code = options ? widen(solver, "malm_nl_options", &widened, sizeof widened, options) : 0;
    if (code != 0) return code;
    malm_model *loaded = calloc(1, sizeof *loaded);
    if (!loaded) {
        solver->message = "there is no memory left for the model";
        return MALM_TOO_LARGE;
    }
    code = goReadModel(solver, (char *)path, &widened, loaded);
    if (code == 0) {
        *model = loaded;
    } else {
        free(loaded);
    }
    return code;
}

int malm_read_nl(malm_solver *solver, const char *path, const malm_nl_options *options, malm_model **model) {
    if (model) *model = NULL;
    int code = enter(solver);
    if (code != 0) return code;
    code = read_nl(solver, path, options, model);
    leave(solver);
    return code;
}

int malm_evaluate_model(const malm_model *model, int function, const malm_call *call) {
    if (!model || !call || !call->x || !call->out || function < MALM_OBJECTIVE || function > MALM_HESSIAN ||
        (function == MALM_HESSIAN && model->m > 0 && !call->weights)) {
        return MALM_INVALID_INPUT;
    }
    return goEvaluateModel((malm_model *)model, function, (malm_call *)call);
}

void malm_free_model(malm_model *model) {
    if (model) goFreeModel(model);
    free(model);
}

int64_t malm_history(malm_solver *solver, malm_step *steps, size_t step_size, int64_t capacity) {
    int64_t count = enter(solver);
    if (count != 0) return count;
    if (capacity < 0) {
        count = refuse(solver, "the history's capacity is %lld; it must be 0 or more", (long long)capacity);
    } else if (capacity > 0 && !steps) {
        count = refuse(solver, "steps is null, but its capacity is %lld", (long long)capacity);
    } else if (capacity > 0 && !is_struct_size(step_size)) {
        count = refuse(solver, "step_size is %zu; pass sizeof(malm_step)", step_size);
    } else {
        count = solver->steps;
        for (int64_t k = 0; k < count && k < capacity; k++) { /* the caller's records may be smaller or larger than ours */
            void *record = memset((char *)steps + (size_t)k * step_size, 0, step_size);
            memcpy(record, &solver->history[k], smaller(step_size, sizeof *steps));
        }
    }
    leave(solver);
    return count;
}

const char *malm_message(const malm_solver *solver) {
    if (!solver) return "invalid input: the solver is null";
    if (__atomic_load_n(&solver->use, __ATOMIC_ACQUIRE) & IN_CALL) {
        return "the solver is busy in another call; use a separate solver in each thread and inside callbacks";
    }
    return solver->message;
}

const char *malm_status_name(int status) {
    switch (status) {
    case MALM_CONVERGED: return "CONVERGED";
    case MALM_INFEASIBLE: return "INFEASIBLE";
    case MALM_UNBOUNDED: return "UNBOUNDED";
    case MALM_ITERATION_LIMIT: return "ITERATION_LIMIT";
    case MALM_TIME_LIMIT: return "TIME_LIMIT";
    case MALM_STALLED: return "STALLED";
    case MALM_EVALUATION_ERROR: return "EVALUATION_ERROR";
    case MALM_STOPPED: return "STOPPED";
    case MALM_INVALID_INPUT: return "INVALID_INPUT";
    case MALM_UNKNOWN_OPTION: return "UNKNOWN_OPTION";
    case MALM_TOO_LARGE: return "TOO_LARGE";
    case MALM_WRONG_DERIVATIVE: return "WRONG_DERIVATIVE";
    case MALM_BUSY: return "BUSY";
    case MALM_INTERNAL_ERROR: return "INTERNAL_ERROR";
    default: return "UNKNOWN";
    }
}

const char *malm_version(void) {
    const char *version = goVersion();
    return version ? version : "";
}
