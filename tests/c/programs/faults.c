/* Makes the mistake that its argument names, to show that the sanitizer would report one inside the library. */
#include <stdlib.h>
#include <string.h>

#include <malm.h>

static int square(const malm_call *call) {
    call->out[0] = call->x[0] * call->x[0];
    return MALM_OK;
}

int main(int argc, char **argv) {
    if (argc == 2 && strcmp(argv[1], "leak") == 0) {
        for (int k = 0; k < 10; k++) malm_new();
        return 0;
    }
    double x[2] = {1, 1};
    malm_problem too_short_a_buffer = {
        .size = sizeof(malm_problem), .n = 2, .objective = square, .x_buffer = malloc(sizeof(double))};
    malm_solve(malm_new(), &too_short_a_buffer, x, NULL);
    return 0;
}
