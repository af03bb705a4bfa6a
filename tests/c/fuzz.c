/* Seeded random input at the C entry. MALM_FUZZ_FIRST and MALM_FUZZ_COUNT choose other seeds. */
#include <float.h>

#include "harness.h"

#define ONE_OF(choices) choices[below(sizeof choices / sizeof *choices)]

static const double wild[] = {NAN, INFINITY, -INFINITY, DBL_MAX, -DBL_MAX, 1e155, 1e19, -1e19, 9e18, 1e-300, 5e-324, -1};

static uint64_t state;
static unsigned long seed;
/* One in so many values of the input, and of the callbacks' answers, is wild. */
static int input_odds, answer_odds;
/* Every array is allocated at its exact length, so that a sanitizer sees any access beyond it. */
static void *arrays[32];
static int array_count;

static int below(size_t bound) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (int)((state >> 33) % bound);
}

static int rarely(void) { return below(input_odds) == 0; }

static void *allocate(int64_t count, size_t size) {
    return arrays[array_count++] = calloc(count > 0 ? (size_t)count : 1, size);
}

static double *numbers(int count, double least) {
    double *values = allocate(count, sizeof *values);
    for (int k = 0; k < count; k++) values[k] = rarely() ? ONE_OF(wild) : least + below(4);
    return values;
}

static double *maybe_numbers(int count, double least) { return below(2) ? numbers(count, least) : NULL; }

static int32_t *indices(int64_t count, int bound) {
    const int32_t outside[] = {-1, bound, INT32_MAX, INT32_MIN};
    int32_t *values = allocate(count, sizeof *values);
    for (int64_t k = 0; k < count; k++) values[k] = bound < 1 || (rarely() && !below(8)) ? ONE_OF(outside) : below(bound);
    return values;
}

static void draw_pattern(int height, int64_t *count, const int32_t **rows, const int32_t **columns) {
    const int64_t impossible[] = {-1, INT64_MIN, INT64_MAX, (int64_t)INT32_MAX + 1};
    if (below(2)) {
        *count = height > 0 ? below(3 * height + 2) : 0;
        *rows = indices(*count, height);
        *columns = rarely() ? NULL : indices(*count, problem.n);
    }
    if (rarely()) *count = ONE_OF(impossible);
}

static int answer(const malm_call *call, int64_t count) {
    const int codes[] = {MALM_UNDEFINED, MALM_UNDEFINED, MALM_ABORT, -7};
    for (int j = 0; call->x && j < problem.n; j++) CHECK(isfinite(call->x[j]));
    if (below(answer_odds) != 0) return MALM_OK;
    if (count == 0 || below(4) == 0) return ONE_OF(codes);
    call->out[below(count)] = ONE_OF(wild);
    return MALM_OK;
}

/* f = |x - 1|^2 and c_i = x_j^2 - x_k - 1. With a random pattern the derivatives are wrong, which is input too. */
static int any_objective(const malm_call *call) {
    call->out[0] = 0;
    for (int j = 0; j < problem.n; j++) call->out[0] += (call->x[j] - 1) * (call->x[j] - 1);
    return answer(call, 1);
}

static int any_gradient(const malm_call *call) {
    for (int j = 0; j < problem.n; j++) call->out[j] = 2 * (call->x[j] - 1);
    return answer(call, problem.n);
}

static int any_constraints(const malm_call *call) {
    for (int i = 0, n = problem.n; i < problem.m; i++) call->out[i] = pow(call->x[i % n], 2) - call->x[(i + 1) % n] - 1;
    return answer(call, problem.m);
}

static int64_t jacobian_size(void) { return problem.jacobian_rows ? problem.jacobian_count : problem.m * problem.n; }

static int64_t hessian_size(void) {
    return problem.hessian_rows ? problem.hessian_count : problem.n * (problem.n + 1) / 2;
}

static int any_jacobian(const malm_call *call) {
    for (int k = 0, n = problem.n; k < jacobian_size(); k++) {
        int i = problem.jacobian_rows ? problem.jacobian_rows[k] : k / n;
        int j = problem.jacobian_rows ? problem.jacobian_columns[k] : k % n;
        call->out[k] = (j == i % n ? 2 * call->x[j] : 0) - (j == (i + 1) % n);
    }
    return answer(call, jacobian_size());
}

static int any_hessian(const malm_call *call) {
    for (int k = 0, row = 0, column = 0; k < hessian_size(); k++) {
        if (problem.hessian_rows) row = problem.hessian_rows[k], column = problem.hessian_columns[k];
        call->out[k] = row == column ? 2 * call->sigma : 0;
        for (int i = row; row == column && i < problem.m; i += problem.n) call->out[k] += 2 * call->weights[i];
        if (column++ == row) row++, column = 0;
    }
    return answer(call, hessian_size());
}

static int any_progress(const malm_call *call) { return answer(call, 0); }

static void draw_problem(void) {
    const int32_t impossible[] = {-1, INT32_MIN, 0};
    const int largest = below(16) ? 6 : 70;
    const int n = rarely() ? ONE_OF(impossible) : 1 + below(largest), m = rarely() ? ONE_OF(impossible) : below(largest);
    problem = (malm_problem){.size = rarely() ? (size_t)below(sizeof(size_t) + 1) : sizeof problem, .n = n, .m = m};
    if (below(4)) problem.objective = any_objective;
    if (problem.objective ? below(2) : rarely()) problem.gradient = any_gradient;
    if (!rarely()) problem.constraints = any_constraints;
    if (below(2)) problem.jacobian = any_jacobian;
    if (below(2)) problem.hessian = any_hessian;
    if (below(2)) problem.progress = any_progress;
    problem.omega = maybe_numbers(m, 0);
    problem.x_scale = maybe_numbers(n, 0);
    problem.row_scale = maybe_numbers(m, 0);
    problem.objective_scale = below(2) ? 0 : *numbers(1, 0);
    problem.x_lower = maybe_numbers(n, -2);
    problem.x_upper = maybe_numbers(n, 1);
    problem.c_lower = maybe_numbers(m, -3);
    problem.c_upper = maybe_numbers(m, 0);
    draw_pattern(m, &problem.jacobian_count, &problem.jacobian_rows, &problem.jacobian_columns);
    draw_pattern(n, &problem.hessian_count, &problem.hessian_rows, &problem.hessian_columns);
    if (below(4) == 0) {
        uint8_t *gaps = allocate(m, 1);
        for (int i = 0; i < m; i++) gaps[i] = below(rarely() ? 256 : 8);
        problem.row_gaps = gaps;
        problem.objective_gaps = rarely() ? UINT64_MAX >> below(64) : below(2) ? MALM_NO_HESSIAN : 0;
    }
    if (below(4) == 0) problem.x_buffer = numbers(n, 0);
    if (below(4) == 0) problem.weights_buffer = numbers(m + 1, 0);
}

static void draw_options(void) {
    static const char *const texts[] = {"", " ", "0", "-1", "1", "3", "1e-300", "0.5", "1e300", "1e999", "nan", "inf",
                                        "0x10", "true", "alm", "paper", "penalty",
                                        "1024", "4000", "%s%n", "\xff\xfe"};
    int known = 0;
    while (malm_option_at(known)) known++;
    CHECK(malm_reset_options(solver) == 0);
    for (int k = below(4); k > 0; k--) {
        const char *name = rarely() ? ONE_OF(texts) : malm_option_at(below(known))->name;
        int code = malm_set_option(solver, name, ONE_OF(texts));
        CHECK(code == 0 || code == MALM_INVALID_INPUT || code == MALM_UNKNOWN_OPTION);
    }
    CHECK(malm_set_option(solver, "maxiter", below(8) ? "40" : "0") == 0);
}

static void check_ending(int status) {
    CHECK(status != MALM_INTERNAL_ERROR && status != MALM_BUSY);
    CHECK(strcmp(malm_status_name(status), "UNKNOWN") != 0 && *malm_message(solver) && !says("panic"));
}

static int solve_at_random(void) {
    const int odds[] = {15, 60, 300, 1 << 30};
    input_odds = ONE_OF(odds);
    answer_odds = ONE_OF(odds);
    draw_options();
    draw_problem();
    const int n = problem.n, m = problem.m;
    double *point = numbers(n, -1), *before = allocate(n, sizeof *point);
    const size_t bytes = n > 0 ? n * sizeof *point : 0;
    memcpy(before, point, bytes);
    result = (malm_result){.size = sizeof result, .warm_start = below(3) == 0};
    result.multipliers = maybe_numbers(m, -1);
    result.bound_multipliers = maybe_numbers(n, -1);
    result.omega_tilde = *numbers(1, 0);
    result.barrier = *numbers(1, 0);

    const int status = malm_solve(solver, &problem, point, &result);
    check_ending(status);
    CHECK(result.status == status);
    if (status < 0) CHECK(memcmp(before, point, bytes) == 0);
    for (int j = 0; status >= 0 && j < n; j++) CHECK(isfinite(point[j]));
    if (status == MALM_CONVERGED) {
        CHECK(isfinite(result.objective) && isfinite(result.penalty));
        CHECK(isfinite(result.violation) && isfinite(result.optimality));
        for (int i = 0; result.multipliers && i < m; i++) CHECK(isfinite(result.multipliers[i]));
    }

    malm_covariance covariance = {.size = sizeof covariance, .linearise_only = below(4) == 0};
    covariance.matrix = allocate(n > 0 ? n * n : 0, sizeof(double));
    covariance.standard_errors = allocate(n, sizeof(double));
    covariance.active_rows = allocate(m, 1);
    check_ending(malm_estimate_covariance(solver, &problem, point, &result, &covariance));
    while (array_count > 0) free(arrays[--array_count]);
    return status;
}

static unsigned long setting(const char *name, unsigned long otherwise) {
    return getenv(name) ? strtoul(getenv(name), NULL, 10) : otherwise;
}

static void name_the_seed(void) {
    if (array_count > 0) fprintf(stderr, "seed %lu\n", seed);
}

CASE(random_input_ends_in_a_status) {
    const unsigned long first = setting("MALM_FUZZ_FIRST", 0), count = setting("MALM_FUZZ_COUNT", 3000);
    unsigned long solved = 0, refused = 0;
    atexit(name_the_seed);
    for (seed = first; seed < first + count; seed++) {
        state = (seed + 1) * 0x9e3779b97f4a7c15u;
        int status = solve_at_random();
        solved += status == MALM_CONVERGED;
        refused += status < 0;
    }
    CHECK(count < 1000 || (solved > count / 20 && refused > count / 20));
    CHECK(malm_reset_options(solver) == 0);
    problem = circle();
    result = (malm_result){.size = sizeof result};
    CHECK_SOLVED();
}

CASE(huge_sizes_are_refused_before_an_array_is_read) {
    const int32_t sizes[][2] = {{INT32_MAX, 0}, {2, INT32_MAX}, {INT32_MAX, INT32_MAX}, {1 << 28, 1}};
    for (size_t k = 0; k < sizeof sizes / sizeof *sizes; k++) {
        problem.n = sizes[k][0];
        problem.m = sizes[k][1];
        CHECK(solve() == MALM_TOO_LARGE);
    }
}
