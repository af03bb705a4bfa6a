/* Enters the library from a new stack each time, on one thread, and leaves that stack inside callbacks: what Julia's
 * tasks do, in the order that the Julia package allows. */
#define _XOPEN_SOURCE 600
#include <math.h>
#include <stdlib.h>
#include <ucontext.h>

#include <malm.h>

enum { TASKS = 8, STACK_BYTES = 1 << 20, SOLVES = 200 };

static ucontext_t scheduler, task;
static int solved;

static int yielding_distance(const malm_call *call) {
    swapcontext(&task, &scheduler);
    call->out[0] = (call->x[0] - 1) * (call->x[0] - 1);
    return MALM_OK;
}

static void solve_repeatedly(void) {
    for (int k = 0; k < SOLVES; k++) {
        double x = 0;
        malm_problem problem = {.size = sizeof problem, .n = 1, .objective = yielding_distance};
        malm_solver *solver = malm_new();
        if (malm_solve(solver, &problem, &x, NULL) != MALM_CONVERGED || !(fabs(x - 1) < 1e-6)) exit(1);
        malm_free(solver);
    }
    solved++;
}

static void run_task(char *stack) {
    const int before = solved;
    getcontext(&task);
    task.uc_stack.ss_sp = stack;
    task.uc_stack.ss_size = STACK_BYTES;
    task.uc_link = &scheduler;
    makecontext(&task, solve_repeatedly, 0);
    while (solved == before) swapcontext(&scheduler, &task);
}

int main(void) {
    static char stacks[TASKS][STACK_BYTES];
    for (int k = 0; k < TASKS; k++) {
        if (!malm_option_at(0)) return 1; /* enters Go from the thread's own stack in between */
        run_task(stacks[k]);
    }
    return solved == TASKS ? 0 : 1;
}
