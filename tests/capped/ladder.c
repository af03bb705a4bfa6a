/* Usage: ladder SHAPE MIB. Solves ever larger problems with that much address space left, and prints each ending. */
#define _XOPEN_SOURCE 700

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include <malm.h>

/* f = |x|^2 / 2. Its Hessian's pattern is dense, or has LINKS entries a row at random places, which fill the factor. */
enum { LINKS = 6 };

static int objective(const malm_call *call) {
    const malm_problem *problem = call->data;
    call->out[0] = 0;
    for (int j = 0; j < problem->n; j++) call->out[0] += call->x[j] * call->x[j] / 2;
    return MALM_OK;
}

static int gradient(const malm_call *call) {
    const malm_problem *problem = call->data;
    memcpy(call->out, call->x, problem->n * sizeof(double));
    return MALM_OK;
}

static int hessian(const malm_call *call) {
    const malm_problem *problem = call->data;
    double *out = call->out;
    for (int row = 0; row < problem->n; row++) {
        for (int k = problem->hessian_rows ? LINKS : row; k > 0; k--) *out++ = 1e-12 * call->sigma;
        *out++ = call->sigma;
    }
    return MALM_OK;
}

static int solve(malm_solver *solver, int n, int dense) {
    const int count = n * (LINKS + 1);
    double *x = malloc(n * sizeof *x);
    int32_t *rows = malloc(count * sizeof *rows), *columns = malloc(count * sizeof *columns);
    if (!x || !rows || !columns) exit(1);
    for (int k = 0; k < count; k++) {
        const int row = k / (LINKS + 1), other = k % (LINKS + 1) == LINKS ? row : (int)(lrand48() % n);
        rows[k] = row > other ? row : other;
        columns[k] = row > other ? other : row;
        x[row] = 1;
    }
    malm_problem problem = {.size = sizeof problem, .n = n, .objective = objective, .gradient = gradient,
                            .hessian = hessian, .data = &problem};
    if (!dense) problem.hessian_count = count, problem.hessian_rows = rows, problem.hessian_columns = columns;
    const int status = malm_solve(solver, &problem, x, NULL);
    printf("%d %s %s\n", n, status == MALM_TOO_LARGE ? "REFUSED" : malm_status_name(status), malm_message(solver));
    fflush(stdout);
    free(x), free(rows), free(columns);
    return status;
}

static void leave(rlim_t mebibytes) {
    unsigned long pages;
    FILE *sizes = fopen("/proc/self/statm", "r");
    if (!sizes || fscanf(sizes, "%lu", &pages) != 1) exit(1);
    fclose(sizes);
    const rlim_t bytes = pages * sysconf(_SC_PAGESIZE) + (mebibytes << 20);
    if (setrlimit(RLIMIT_AS, &(struct rlimit){bytes, bytes}) != 0) exit(1);
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    const int dense = strcmp(argv[1], "dense") == 0;
    malm_solver *solver = malm_new();
    solve(solver, 50, dense);
    leave(atoi(argv[2]));
    for (int n = 500, refusals = 0; refusals < 2; n = n * 4 / 3) refusals += solve(solver, n, dense) == MALM_TOO_LARGE;
    solve(solver, 50, dense);
    malm_free(solver);
    return 0;
}
