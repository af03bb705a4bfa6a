/* A test program holds CASEs, and runs the one that its argument names. tests/test_c_library.py finds them. */
#ifndef HARNESS_H
#define HARNESS_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <malm.h>

/* Each case gets these afresh: minimise x0 + 2 x1 on the circle |x|^2 = 5, whose solution is (-1, -2), y = -1/2. */
static malm_solver *solver;
static malm_problem problem;
static malm_result result;
static double x[2];
static const double start[2] = {-2, -0.5};

#define CHECK(condition) \
    do { \
        if (!(condition)) { \
            fprintf(stderr, "%s:%d: %s\nmessage: %s\n", __FILE__, __LINE__, #condition, malm_message(solver)); \
            exit(1); \
        } \
    } while (0)

#define CHECK_NEAR(value, expected) CHECK(fabs((value) - (expected)) <= 1e-6)

#define CHECK_SOLVED() \
    do { \
        CHECK(solve() == MALM_CONVERGED); \
        CHECK_NEAR(x[0], -1); \
        CHECK_NEAR(x[1], -2); \
    } while (0)

static struct test_case {
    const char *name;
    void (*run)(void);
    struct test_case *next;
} *cases;

#define CASE(name) \
    static void name(void); \
    __attribute__((constructor)) static void add_##name(void) { \
        static struct test_case entry = {#name, name, NULL}; \
        entry.next = cases; \
        cases = &entry; \
    } \
    static void name(void)

static int objective(const malm_call *call) {
    call->out[0] = call->x[0] + 2 * call->x[1];
    return MALM_OK;
}

static int gradient(const malm_call *call) {
    call->out[0] = 1;
    call->out[1] = 2;
    return MALM_OK;
}

static int constraints(const malm_call *call) {
    call->out[0] = call->x[0] * call->x[0] + call->x[1] * call->x[1] - 5;
    return MALM_OK;
}

static int jacobian(const malm_call *call) {
    call->out[0] = 2 * call->x[0];
    call->out[1] = 2 * call->x[1];
    return MALM_OK;
}

static int hessian(const malm_call *call) {
    call->out[0] = call->out[2] = 2 * call->weights[0];
    call->out[1] = 0;
    return MALM_OK;
}

static malm_problem circle(void) {
    return (malm_problem){.size = sizeof(malm_problem), .n = 2, .m = 1, .objective = objective, .gradient = gradient,
                          .constraints = constraints, .jacobian = jacobian, .hessian = hessian};
}

static int solve(void) {
    memcpy(x, start, sizeof x);
    return malm_solve(solver, &problem, x, &result);
}

static int says(const char *words) { return strstr(malm_message(solver), words) != NULL; }

int main(int argc, char **argv) {
    for (struct test_case *entry = cases; entry && argc == 2; entry = entry->next) {
        if (strcmp(entry->name, argv[1]) != 0) continue;
        solver = malm_new();
        problem = circle();
        result.size = sizeof result;
        entry->run();
        malm_free(solver);
        return 0;
    }
    fprintf(stderr, "usage: %s CASE\n", argv[0]);
    return 2;
}

#endif
