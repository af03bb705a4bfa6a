/* Models from .nl files. */
#define _XOPEN_SOURCE 700
#include <unistd.h>

#include "harness.h"

/* The harness's problem turned over: maximise -x0 - 2 x1 on the circle. So f = 5, and y = 1/2. */
static const char text[] = "g3 1 1 0\n2 1 1 0 1\n1 0\n0 0\n2 0 0\n0 0 0 1\n0 0 0 0 0\n2 2\n0 0\n0 0 0 0 0\n"
                           "C0\no0\no77\nv0\no77\nv1\nO0 1\nn0\nx2\n0 -2\n1 -0.5\nr\n4 5\nb\n3\n3\n"
                           "J0 2\n0 0\n1 0\nG0 2\n0 -1\n1 -2\n";

static int read_text(size_t length, const malm_nl_options *options, malm_model **model) {
    char path[4096];
    const char *folder = getenv("TMPDIR");
#ifdef _WIN32 /* which has no /tmp, and would change the line ends */
    folder = getenv("TEMP");
    snprintf(path, sizeof path, "%s/malm-%d", folder ? folder : ".", getpid());
    FILE *file = fopen(path, "wb");
#else
    snprintf(path, sizeof path, "%s/malm-XXXXXX", folder ? folder : "/tmp");
    FILE *file = fdopen(mkstemp(path), "w");
#endif
    CHECK(file && fwrite(text, 1, length, file) == length && fclose(file) == 0);
    int code = malm_read_nl(solver, path, options, model);
    CHECK(remove(path) == 0);
    return code;
}

CASE(a_model_is_solved_in_its_own_sense) {
    malm_model *model;
    CHECK(read_text(strlen(text), NULL, &model) == 0);
    CHECK(model->n == 2 && model->m == 1 && model->maximise && model->objective == 1 && model->c_upper[0] == 5);
    CHECK(!model->row_names && !model->multipliers && isnan(model->omega[0]) && !memcmp(model->x, start, sizeof start));
    double y, wider = 20;
    problem = (malm_problem){.size = sizeof problem, .n = 2, .m = 1, .model = model};
    result.multipliers = &y;
    CHECK_SOLVED();
    CHECK_NEAR(result.objective, 5);
    CHECK_NEAR(y, 0.5);

    problem.c_lower = problem.c_upper = &wider;
    CHECK(solve() == MALM_CONVERGED);
    CHECK_NEAR(result.objective, 10);
    problem.m = 0;
    CHECK(solve() == MALM_INVALID_INPUT && says("the model has 2 and 1"));
    malm_free_model(model);
}

CASE(a_model_is_evaluated) {
    malm_model *model;
    CHECK(read_text(strlen(text), NULL, &model) == 0);
    double out[2], weight = 3;
    malm_call call = {.x = start, .out = out, .sigma = 1};
    CHECK(malm_evaluate_model(model, MALM_OBJECTIVE, &call) == MALM_OK && out[0] == -3);
    CHECK(malm_evaluate_model(model, MALM_JACOBIAN, &call) == MALM_OK && out[0] == -4 && out[1] == -1);
    CHECK(malm_evaluate_model(model, MALM_HESSIAN, &call) == MALM_INVALID_INPUT);
    call.weights = &weight;
    CHECK(model->hessian_count == 2 && model->hessian_rows[1] == 1 && model->hessian_columns[1] == 1);
    CHECK(malm_evaluate_model(model, MALM_HESSIAN, &call) == MALM_OK && out[0] == 6 && out[1] == 6);
    CHECK(malm_evaluate_model(model, 5, &call) == MALM_INVALID_INPUT);
    CHECK(malm_evaluate_model(NULL, MALM_OBJECTIVE, &call) == MALM_INVALID_INPUT);
    malm_free_model(model);
    malm_free_model(NULL);
}

CASE(a_bad_file_gives_no_model) {
    malm_model other, *model = &other;
    CHECK(read_text(strlen(text) - 3, NULL, &model) == MALM_INVALID_INPUT && !model);
    CHECK(says("line 32: the file ends"));
    malm_nl_options options = {.size = sizeof options, .objective = 2};
    CHECK(read_text(strlen(text), &options, &model) == MALM_INVALID_INPUT && says("no objective 2"));
    options.size = 0;
    CHECK(read_text(strlen(text), &options, &model) == MALM_INVALID_INPUT && says("size is 0"));
    CHECK(malm_read_nl(solver, "no such file.nl", NULL, &model) == MALM_INVALID_INPUT);
    CHECK(malm_read_nl(solver, NULL, NULL, &model) == MALM_INVALID_INPUT);
    CHECK(malm_read_nl(solver, "model.nl", NULL, NULL) == MALM_INVALID_INPUT);
}
