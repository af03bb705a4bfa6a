// Minimises -x0 - x1 + |c(x)|^2 / (2 omega), where c says that x lies on two circles that do not quite agree.
//
//     c++ -std=c++17 circles.cpp $(pkg-config --cflags --libs malm) -o circles && ./circles
#include <array>
#include <iomanip>
#include <iostream>

#include <malm.hpp>

int main() {
    const std::array<double, 2> centres = {-0.01, 0.01};

    malm::Problem problem;
    problem.n = 2;
    problem.m = 2;
    problem.omega = {1e-6, 1e-6};
    problem.objective = [](malm::In x) { return -x[0] - x[1]; };
    problem.gradient = [](malm::In, malm::Out g) { g[0] = g[1] = -1; };
    problem.constraints = [&](malm::In x, malm::Out c) {
        for (std::size_t i = 0; i < 2; i++) c[i] = (x[0] - centres[i]) * (x[0] - centres[i]) + x[1] * x[1] - 2;
    };
    // Without a pattern, the Jacobian is dense by rows.
    problem.jacobian = [&](malm::In x, malm::Out values) {
        for (std::size_t i = 0; i < 2; i++) {
            values[2 * i] = 2 * (x[0] - centres[i]);
            values[2 * i + 1] = 2 * x[1];
        }
    };
    // The Hessian is diagonal. f is linear, so sigma plays no part.
    problem.hessian_pattern = malm::Pattern{{0, 1}, {0, 1}};
    problem.hessian = [](malm::In, double, malm::In weights, malm::Out values) {
        values[0] = values[1] = 2 * (weights[0] + weights[1]);
    };

    try {
        const malm::Result result = malm::Solver().set("maxiter", 100).solve(problem, {2, 1});
        std::cout << malm::name(result.status) << ": " << result.message << '\n' << std::setprecision(15);
        std::cout << "x = " << result.x[0] << ' ' << result.x[1] << '\n';
        std::cout << "y = " << result.multipliers[0] << ' ' << result.multipliers[1] << '\n';
        return result.success() ? 0 : 1;
    } catch (const malm::Error &error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}
