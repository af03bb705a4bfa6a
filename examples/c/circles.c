/* Minimises -x0 - x1 + |c(x)|^2 / (2 omega), where c says that x lies on two circles that do not quite agree.
 *
 *     make lib
 *     cc examples/c/circles.c -Iinclude -Lbuild -lmalm -Wl,-rpath,"$PWD/build" -o build/circles && build/circles
 */
#include <stdio.h>

#include <malm.h>

static int objective(const malm_call *call) {
    call->out[0] = -call->x[0] - call->x[1];
    return MALM_OK;
}

static int gradient(const malm_call *call) {
    call->out[0] = call->out[1] = -1;
    return MALM_OK;
}

static int constraints(const malm_call *call) {
    const double *x = call->x, *centres = call->data;
    for (int i = 0; i < 2; i++) call->out[i] = (x[0] - centres[i]) * (x[0] - centres[i]) + x[1] * x[1] - 2;
    return MALM_OK;
}

/* Without a pattern, the Jacobian is dense by rows. */
static int jacobian(const malm_call *call) {
    const double *x = call->x, *centres = call->data;
    for (int i = 0; i < 2; i++) {
        call->out[2 * i] = 2 * (x[0] - centres[i]);
        call->out[2 * i + 1] = 2 * x[1];
    }
    return MALM_OK;
}

/* The pattern is the diagonal. f is linear, so sigma plays no part. */
static int hessian(const malm_call *call) {
    call->out[0] = call->out[1] = 2 * (call->weights[0] + call->weights[1]);
    return MALM_OK;
}

int main(void) {
    double centres[] = {-0.01, 0.01}, x[] = {2, 1}, y[2];
    const double omega[] = {1e-6, 1e-6};
    const int32_t diagonal[] = {0, 1};
    malm_problem problem = {
        .size = sizeof problem, .n = 2, .m = 2, .omega = omega, .data = centres,
        .objective = objective, .gradient = gradient,
        .constraints = constraints, .jacobian = jacobian,
        .hessian = hessian, .hessian_count = 2, .hessian_rows = diagonal, .hessian_columns = diagonal,
    };
    malm_result result = {.size = sizeof result, .multipliers = y};

    malm_solver *solver = malm_new();
    int status = malm_set_option(solver, "maxiter", "100");
    if (status == 0) status = malm_solve(solver, &problem, x, &result);
    printf("%s: %s\n", malm_status_name(status), malm_message(solver));
    if (status >= 0) {
        printf("x = %.15g %.15g\n", x[0], x[1]);
        printf("y = %.15g %.15g\n", y[0], y[1]);
    }
    malm_free(solver);
    return status == MALM_CONVERGED ? 0 : 1;
}
