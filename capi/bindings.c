/* What serves language bindings alone: IPOPT's names of options, and functions that were compiled elsewhere. */
#include "_cgo_export.h"
#include "state.h"

char *state_no_name = "";

const char *malm_ipopt_counterpart(const char *name) { return name ? goIpoptCounterpart((char *)name) : NULL; }

#define ROUTINE(kind)                               \
    static int run_##kind(const malm_call *call) {  \
        const malm_routines *routines = call->data; \
        routines->run(routines->kind);              \
        return MALM_OK;                             \
    }

ROUTINE(objective)
ROUTINE(gradient)
ROUTINE(constraints)
ROUTINE(jacobian)
ROUTINE(hessian)

void malm_use_routines(malm_problem *problem, malm_routines *routines) {
    if (!problem || !routines || !routines->run) return;
    problem->data = routines;
    problem->objective = routines->objective ? run_objective : NULL;
    problem->gradient = routines->gradient ? run_gradient : NULL;
    problem->constraints = routines->constraints ? run_constraints : NULL;
    problem->jacobian = routines->jacobian ? run_jacobian : NULL;
    problem->hessian = routines->hessian ? run_hessian : NULL;
}
