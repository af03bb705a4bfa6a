/* Solves, stops and is refused many times over, in the manner that its argument names. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include <malm.h>

enum { ROUNDS = 4000 };

static int distance(const malm_call *call) {
    call->out[0] = (call->x[0] - 1) * (call->x[0] - 1);
    return MALM_OK;
}

static int stop(const malm_call *call) {
    (void)call;
    return MALM_ABORT;
}

/* n changes, so that each round needs a new analysis. */
static void use(malm_solver *solver) {
    static int round;
    double x[3] = {0};
    malm_problem problem = {.size = sizeof problem, .n = 1 + round++ % 3, .objective = distance};
    if (malm_solve(solver, &problem, x, NULL) != MALM_CONVERGED) exit(1);
    problem.objective = stop;
    if (malm_solve(solver, &problem, x, NULL) != MALM_STOPPED) exit(1);
    problem.m = -1;
    if (malm_solve(solver, &problem, x, NULL) != MALM_INVALID_INPUT) exit(1);
}

static void *use_a_new_solver(void *unused) {
    malm_solver *solver = malm_new();
    use(solver);
    malm_free(solver);
    return unused;
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    malm_solver *solver = malm_new();
    for (int k = 0; k < ROUNDS; k++) {
        pthread_t thread;
        if (strcmp(argv[1], "one_solver") == 0) {
            use(solver);
        } else if (strcmp(argv[1], "new_solvers") == 0) {
            use_a_new_solver(NULL);
        } else if (strcmp(argv[1], "new_threads") == 0) {
            if (pthread_create(&thread, NULL, use_a_new_solver, NULL) != 0 || pthread_join(thread, NULL) != 0) return 1;
        } else if (strcmp(argv[1], "never_freed") == 0) {
            use(malm_new());
        } else {
            return 2;
        }
    }
    malm_free(solver);
    return 0;
}
