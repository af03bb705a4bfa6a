// MALM for C++17: a header-only layer over malm.h, which states the model and the meaning of each field.
//
//     malm::Problem problem;
//     problem.n = 2;
//     problem.objective = [](malm::In x) { return (x[0] - 1) * (x[0] - 1) + x[1] * x[1]; };
//     malm::Result result = malm::Solver().solve(problem, {0, 3});
//
// Bad input throws malm::Error. An exception from a callback is caught before it reaches the library; the solve ends,
// and the same exception is thrown again from the call that began it.
#ifndef MALM_HPP
#define MALM_HPP

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <locale>
#include <memory>
#include <new>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "malm.h"

namespace malm {

// Values that belong to the library. The view holds for one call of a callback.
template <class T>
class View {
public:
    View(T *data, std::size_t size) noexcept : data_(data), size_(size) {}

    T &operator[](std::size_t index) const noexcept { return data_[index]; }
    T *data() const noexcept { return data_; }
    std::size_t size() const noexcept { return size_; }
    T *begin() const noexcept { return data_; }
    T *end() const noexcept { return data_ + size_; }

private:
    T *data_;
    std::size_t size_;
};

using In = View<const double>;
using Out = View<double>;  // not cleared, so write every value
using Step = malm_step;
using Option = malm_option;

enum class Status {
    converged = MALM_CONVERGED,
    infeasible = MALM_INFEASIBLE,
    unbounded = MALM_UNBOUNDED,
    iteration_limit = MALM_ITERATION_LIMIT,
    time_limit = MALM_TIME_LIMIT,
    stalled = MALM_STALLED,
    evaluation_error = MALM_EVALUATION_ERROR,
    stopped = MALM_STOPPED,
};

// A call that gave no result. what() names the cause.
class Error : public std::runtime_error {
public:
    Error(int code, const std::string &message) : std::runtime_error(message), code_(code) {}

    // One of the negative codes of malm.h or, for a covariance that was cut short, MALM_TIME_LIMIT or MALM_STOPPED.
    int code() const noexcept { return code_; }

private:
    int code_;
};

// A function or derivative throws this where it has no value. Like NaN, it shortens the step.
struct Undefined : std::domain_error {
    Undefined() : std::domain_error("the function has no value at this point") {}
};

// The position of each value of a sparse matrix. Repeated positions are summed, and none at all is a matrix of zeros.
struct Pattern {
    std::vector<std::int32_t> rows, columns;
};

// An empty function or vector stands for the null pointer of malm_problem.
struct Problem {
    std::int32_t n = 0;  // unknowns
    std::int32_t m = 0;  // rows

    std::function<double(In x)> objective;
    std::function<void(In x, Out values)> gradient, constraints, jacobian;
    std::function<void(In x, double sigma, In weights, Out values)> hessian;

    std::vector<double> omega, c_lower, c_upper;  // m values each
    std::vector<double> x_lower, x_upper;         // n values each

    // Without a pattern the Jacobian is dense by rows, and so is the Hessian's lower triangle.
    std::optional<Pattern> jacobian_pattern, hessian_pattern;

    std::vector<std::uint8_t> row_gaps;  // m sets of MALM_NO_JACOBIAN, MALM_NO_HESSIAN and MALM_LINEAR
    std::uint64_t objective_gaps = 0;    // MALM_NO_HESSIAN when hessian leaves out f

    // Each returns true to go on, and false to end the solve with Status::stopped.
    std::function<bool(const Step &step, In x)> progress;
    std::function<bool()> poll;

    // The size of a typical change of each unknown, of each row and of f. 0 leaves it to the library.
    std::vector<double> x_scale, row_scale;  // n and m values
    double objective_scale = 0;

    // The steps of differences, as in malm_problem. 0 leaves one to the library.
    std::vector<double> absolute_step, relative_step;  // n values each

    // Each takes the points of a difference together, n values a point, and writes 1 or m values for each.
    std::function<void(In points, Out values)> batch_objective, batch_constraints;
};

// The fields of malm_result, with the point, the message and the history.
struct Result {
    Status status = Status::stopped;
    std::string message;
    std::vector<double> x, multipliers, bound_multipliers, constraints, gradient;
    double objective = 0, penalty = 0, violation = 0, optimality = 0, omega_tilde = 0, barrier = 0;
    std::int64_t steps = 0, factorizations = 0;
    std::int64_t objective_calls = 0, gradient_calls = 0, constraints_calls = 0, jacobian_calls = 0, hessian_calls = 0;
    std::vector<Step> history;

    bool success() const noexcept { return status == Status::converged; }
};

// The fields of malm_covariance that describe the uncertainty.
struct Covariance {
    std::vector<double> matrix, standard_errors;
    std::vector<std::int8_t> active_bounds, active_rows;
    std::int64_t rank = 0, degrees_of_freedom = 0, undetermined = 0;
    double reduced_chi_square = 0;
};

// Whether omega holds a fit's variances only up to a common factor, or as they are.
enum class Sigma { relative, absolute };

inline const char *version() noexcept { return malm_version(); }

inline const char *name(Status status) noexcept { return malm_status_name(static_cast<int>(status)); }

inline std::vector<Option> options() {
    std::vector<Option> list;
    while (const Option *option = malm_option_at(static_cast<int>(list.size()))) list.push_back(*option);
    return list;
}

namespace detail {

[[noreturn]] inline void refuse(const std::string &cause) {
    throw Error(MALM_INVALID_INPUT, "invalid input: " + cause);
}

inline std::size_t dimension(const char *name, std::int32_t value, std::int32_t least) {
    if (value < least) {
        refuse(std::string(name) + " is " + std::to_string(value) + "; it must be at least " + std::to_string(least));
    }
    return static_cast<std::size_t>(value);
}

// The library sees only pointers, so the lengths are checked here.
template <class T>
const T *required(const std::string &name, const std::vector<T> &values, std::size_t length) {
    if (values.size() != length) {
        refuse(name + " has " + std::to_string(values.size()) + " values; it must have " + std::to_string(length));
    }
    return values.data();
}

template <class T>
const T *optional(const std::string &name, const std::vector<T> &values, std::size_t length) {
    return values.empty() ? nullptr : required(name, values, length);
}

// An array for the library to fill. It is left untouched, so that a problem refused as too large costs nothing.
template <class T>
class Buffer {
public:
    explicit Buffer(std::size_t size) : data_(new T[size]), size_(size) {}

    T *data() const noexcept { return data_.get(); }
    std::vector<T> values() const { return std::vector<T>(data(), data() + size_); }

    void load(const std::string &name, const std::vector<T> &values) {
        std::copy_n(required(name, values, size_), size_, data());
    }

private:
    std::unique_ptr<T[]> data_;
    std::size_t size_;
};

// A Problem as a malm_problem, for one call of the library.
class Binding {
public:
    const std::size_t n, m;

    explicit Binding(const Problem &problem)
        : n(dimension("n", problem.n, 1)), m(dimension("m", problem.m, 0)), problem_(problem) {
        c_.size = sizeof c_;
        c_.n = problem.n;
        c_.m = problem.m;
        c_.data = this;
        bind_functions();
        bind_arrays();
    }
    Binding(const Binding &) = delete;
    Binding &operator=(const Binding &) = delete;

    const malm_problem *get() const noexcept { return &c_; }

    void rethrow() const {
        if (failure_) std::rethrow_exception(failure_);
    }

private:
    void bind_functions() {
        if (problem_.objective) c_.objective = guarded<&Binding::objective>;
        if (problem_.gradient) c_.gradient = guarded<&Binding::gradient>;
        if (problem_.constraints) c_.constraints = guarded<&Binding::constraints>;
        if (problem_.jacobian) c_.jacobian = guarded<&Binding::jacobian>;
        if (problem_.hessian) c_.hessian = guarded<&Binding::hessian>;
        if (problem_.batch_objective) c_.batch_objective = guarded<&Binding::batch_objective>;
        if (problem_.batch_constraints) c_.batch_constraints = guarded<&Binding::batch_constraints>;
        if (problem_.progress) c_.progress = guarded<&Binding::progress>;
        if (problem_.poll) c_.poll = guarded<&Binding::poll>;
    }

    void bind_arrays() {
        c_.omega = optional("omega", problem_.omega, m);
        c_.c_lower = optional("c_lower", problem_.c_lower, m);
        c_.c_upper = optional("c_upper", problem_.c_upper, m);
        c_.x_lower = optional("x_lower", problem_.x_lower, n);
        c_.x_upper = optional("x_upper", problem_.x_upper, n);
        c_.row_gaps = optional("row_gaps", problem_.row_gaps, m);
        c_.objective_gaps = problem_.objective_gaps;
        c_.x_scale = optional("x_scale", problem_.x_scale, n);
        c_.row_scale = optional("row_scale", problem_.row_scale, m);
        c_.objective_scale = problem_.objective_scale;
        c_.absolute_step = optional("absolute_step", problem_.absolute_step, n);
        c_.relative_step = optional("relative_step", problem_.relative_step, n);
        jacobian_size_ = m * n;
        hessian_size_ = n * (n + 1) / 2;
        if (const auto &pattern = problem_.jacobian_pattern) {
            jacobian_size_ = pattern->rows.size();
            c_.jacobian_count = bind_pattern("jacobian_pattern", *pattern, c_.jacobian_rows, c_.jacobian_columns);
        }
        if (const auto &pattern = problem_.hessian_pattern) {
            hessian_size_ = pattern->rows.size();
            c_.hessian_count = bind_pattern("hessian_pattern", *pattern, c_.hessian_rows, c_.hessian_columns);
        }
    }

    static std::int64_t bind_pattern(const std::string &name, const Pattern &pattern, const std::int32_t *&rows,
                                     const std::int32_t *&columns) {
        static const std::int32_t nothing = 0;  // null would mean dense
        rows = pattern.rows.data();
        columns = required(name + ".columns", pattern.columns, pattern.rows.size());
        if (pattern.rows.empty()) rows = columns = &nothing;
        return static_cast<std::int64_t>(pattern.rows.size());
    }

    template <int (Binding::*function)(const malm_call &) const>
    static int guarded(const malm_call *call) noexcept {
        Binding &binding = *static_cast<Binding *>(call->data);
        if (binding.failure_) return MALM_ABORT;
        try {
            return (binding.*function)(*call);
        } catch (const Undefined &) {
            if (call->x && !call->step) return MALM_UNDEFINED;  // poll and progress have no value to lack
            binding.failure_ = std::current_exception();
        } catch (...) {
            binding.failure_ = std::current_exception();
        }
        return MALM_ABORT;
    }

    int objective(const malm_call &call) const {
        *call.out = problem_.objective({call.x, n});
        return MALM_OK;
    }
    int gradient(const malm_call &call) const {
        problem_.gradient({call.x, n}, {call.out, n});
        return MALM_OK;
    }
    int constraints(const malm_call &call) const {
        problem_.constraints({call.x, n}, {call.out, m});
        return MALM_OK;
    }
    int jacobian(const malm_call &call) const {
        problem_.jacobian({call.x, n}, {call.out, jacobian_size_});
        return MALM_OK;
    }
    int hessian(const malm_call &call) const {
        problem_.hessian({call.x, n}, call.sigma, {call.weights, m}, {call.out, hessian_size_});
        return MALM_OK;
    }
    int batch_objective(const malm_call &call) const {
        const auto count = static_cast<std::size_t>(call.count);
        problem_.batch_objective({call.x, count * n}, {call.out, count});
        return MALM_OK;
    }
    int batch_constraints(const malm_call &call) const {
        const auto count = static_cast<std::size_t>(call.count);
        problem_.batch_constraints({call.x, count * n}, {call.out, count * m});
        return MALM_OK;
    }
    int progress(const malm_call &call) const {
        return problem_.progress(*call.step, {call.x, n}) ? MALM_OK : MALM_ABORT;
    }
    int poll(const malm_call &) const { return problem_.poll() ? MALM_OK : MALM_ABORT; }

    const Problem &problem_;
    malm_problem c_{};
    std::size_t jacobian_size_ = 0, hessian_size_ = 0;
    std::exception_ptr failure_;
};

// A malm_result with its arrays.
struct Outcome {
    Buffer<double> multipliers, bound_multipliers, constraints, gradient;
    malm_result c{};

    Outcome(std::size_t n, std::size_t m) : multipliers(m), bound_multipliers(n), constraints(m), gradient(n) {
        c.size = sizeof c;
        c.multipliers = multipliers.data();
        c.bound_multipliers = bound_multipliers.data();
        c.constraints = constraints.data();
        c.gradient = gradient.data();
    }

    void load(const Result &earlier) {
        multipliers.load("the result's multipliers", earlier.multipliers);
        bound_multipliers.load("the result's bound_multipliers", earlier.bound_multipliers);
        c.omega_tilde = earlier.omega_tilde;
        c.barrier = earlier.barrier;
        c.warm_start = 1;
    }

    Result result() const {
        Result result;
        result.status = static_cast<Status>(c.status);
        result.multipliers = multipliers.values();
        result.bound_multipliers = bound_multipliers.values();
        result.constraints = constraints.values();
        result.gradient = gradient.values();
        result.objective = c.objective;
        result.penalty = c.penalty;
        result.violation = c.violation;
        result.optimality = c.optimality;
        result.omega_tilde = c.omega_tilde;
        result.barrier = c.barrier;
        result.steps = c.steps;
        result.factorizations = c.factorizations;
        result.objective_calls = c.objective_calls;
        result.gradient_calls = c.gradient_calls;
        result.constraints_calls = c.constraints_calls;
        result.jacobian_calls = c.jacobian_calls;
        result.hessian_calls = c.hessian_calls;
        return result;
    }
};

}  // namespace detail

// Owns a malm_solver: the options, and the analysis of the last patterns. It can be moved but not copied, and serves
// one thread at a time. During a call, neither it nor the problem may be changed, moved or destroyed.
class Solver {
public:
    Solver() : handle_(malm_new()) {
        if (!handle_) throw std::bad_alloc();
    }

    // Sets an option for all later solves, as in set("method", "paper"). options() lists them.
    Solver &set(const std::string &name, const std::string &value) {
        if ((name + value).find('\0') != std::string::npos) detail::refuse("an option holds a null character");
        check(malm_set_option(get(), name.c_str(), value.c_str()));
        return *this;
    }

    template <class Number, std::enable_if_t<std::is_arithmetic_v<Number>, int> = 0>
    Solver &set(const std::string &name, Number value) {
        std::ostringstream text;
        text.imbue(std::locale::classic());  // the program's own locale may write 0,5
        text.precision(17);
        text << +value;
        return set(name, text.str());
    }

    void reset_options() { check(malm_reset_options(get())); }

    Result solve(const Problem &problem, std::vector<double> x0) { return run(problem, std::move(x0), nullptr); }

    // A warm start from the point and the multipliers of an earlier result.
    Result resume(const Problem &problem, const Result &earlier) { return run(problem, earlier.x, &earlier); }

    // The uncertainty of a fit's unknowns at its solution, as malm_estimate_covariance describes it.
    Covariance covariance(const Problem &problem, const Result &solution, Sigma sigma = Sigma::relative) {
        detail::Binding binding(problem);
        const std::size_t n = binding.n, m = binding.m;
        const double *x = detail::required("the result's x", solution.x, n);
        detail::Outcome outcome(n, m);
        outcome.load(solution);

        // The library refuses a larger n before it writes.
        detail::Buffer<double> matrix(n <= MALM_COVARIANCE_MAX_UNKNOWNS ? n * n : 0), errors(n);
        detail::Buffer<std::int8_t> bounds(n), rows(m);
        malm_covariance c{};
        c.size = sizeof c;
        c.absolute_sigma = sigma == Sigma::absolute;
        c.matrix = n <= MALM_COVARIANCE_MAX_UNKNOWNS ? matrix.data() : nullptr;
        c.standard_errors = errors.data();
        c.active_bounds = bounds.data();
        c.active_rows = rows.data();

        const int code = malm_estimate_covariance(get(), binding.get(), x, &outcome.c, &c);
        binding.rethrow();
        if (code != 0) throw Error(code, malm_message(get()));
        return {matrix.values(), errors.values(),      bounds.values(), rows.values(),
                c.rank,          c.degrees_of_freedom, c.undetermined,  c.reduced_chi_square};
    }

    // For calls of the C functions. The Solver still owns it.
    malm_solver *get() const noexcept { return handle_.get(); }

private:
    Result run(const Problem &problem, std::vector<double> x, const Result *earlier) {
        detail::Binding binding(problem);
        detail::required("the start", x, binding.n);
        detail::Outcome outcome(binding.n, binding.m);
        if (earlier) outcome.load(*earlier);

        const int status = malm_solve(get(), binding.get(), x.data(), &outcome.c);
        binding.rethrow();
        check(status);

        Result result = outcome.result();
        result.x = std::move(x);
        result.message = malm_message(get());
        const std::int64_t count = check(malm_history(get(), nullptr, 0, 0));
        result.history.resize(static_cast<std::size_t>(count));
        check(malm_history(get(), result.history.data(), sizeof(Step), count));
        return result;
    }

    std::int64_t check(std::int64_t code) const {
        if (code < 0) throw Error(static_cast<int>(code), malm_message(get()));
        return code;
    }

    struct Free {
        void operator()(malm_solver *solver) const noexcept { malm_free(solver); }
    };
    std::unique_ptr<malm_solver, Free> handle_;
};

}  // namespace malm

#endif  // MALM_HPP
