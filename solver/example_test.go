package solver_test

import (
	"context"
	"fmt"
	"log"
	"math"

	"malm/solver"
)

// Two circles that do not quite agree, weighed with a small ω. No derivative is given.
func Example() {
	problem := &solver.Problem{
		N: 2, M: 2,
		Objective: func(x []float64) (float64, error) { return -x[0] - x[1], nil },
		Constraints: func(c, x []float64) error {
			c[0] = (x[0]+0.01)*(x[0]+0.01) + x[1]*x[1] - 2
			c[1] = (x[0]-0.01)*(x[0]-0.01) + x[1]*x[1] - 2
			return nil
		},
		Omega: []float64{1e-6, 1e-6},
	}
	result, err := solver.New().Solve(context.Background(), problem, solver.Start{X: []float64{2, 1}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v %.4f\n", result.Status, result.X)
	// Output: CONVERGED [0.0012 1.4142]
}

// The point nearest to (3, 3) with x + y ≤ 3 and x ≤ 1, from exact derivatives and a sparse Hessian.
func ExampleProblem() {
	problem := &solver.Problem{
		N: 2, M: 1,
		Objective: func(x []float64) (float64, error) { return (x[0]-3)*(x[0]-3) + (x[1]-3)*(x[1]-3), nil },
		Gradient: func(gradient, x []float64) error {
			gradient[0], gradient[1] = 2*(x[0]-3), 2*(x[1]-3)
			return nil
		},
		Constraints: func(c, x []float64) error { c[0] = x[0] + x[1]; return nil },
		Jacobian:    func(values, _ []float64) error { values[0], values[1] = 1, 1; return nil },
		Hessian: func(values, _ []float64, sigma float64, _ []float64) error {
			values[0], values[1] = 2*sigma, 2*sigma
			return nil
		},
		HessianPattern: &solver.Pattern{Rows: []int32{0, 1}, Columns: []int32{0, 1}},
		CUpper:         []float64{3},
		XUpper:         []float64{1, math.Inf(1)},
	}
	result, err := solver.New().Solve(context.Background(), problem, solver.Start{X: []float64{0, 0}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("x = %.4f, y = %.4f, z[0] = %.4f\n", result.X, result.Multipliers, result.BoundMultipliers[0])
	// Output: x = [1.0000 2.0000], y = [-2.0000], z[0] = -2.0000
}

// Without an objective and with ω = 1, the problem is a least-squares fit.
func ExampleProblem_fit() {
	counts := []float64{80, 40, 20, 10}
	problem := &solver.Problem{
		N: 2, M: len(counts),
		Constraints: func(c, x []float64) error {
			for day, count := range counts {
				c[day] = x[0]*math.Exp(-x[1]*float64(day)) - count
			}
			return nil
		},
		Omega: []float64{1, 1, 1, 1},
	}
	result, err := solver.New().Solve(context.Background(), problem, solver.Start{X: []float64{50, 1}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.4f\n", result.X)
	// Output: [80.0000 0.6931]
}

// Each solve continues from the last one.
func ExampleResult_WarmStart() {
	var area float64
	problem := &solver.Problem{
		N: 2, M: 1,
		Objective:   func(x []float64) (float64, error) { return x[0] + x[1], nil },
		Constraints: func(c, x []float64) error { c[0] = x[0]*x[1] - area; return nil },
		XLower:      []float64{0, 0},
	}
	s, start := solver.New(), solver.Start{X: []float64{1, 3}}
	for _, area = range []float64{4, 4.41, 4.84} {
		result, err := s.Solve(context.Background(), problem, start)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%.4f\n", result.X)
		start = result.WarmStart()
	}
	// Output:
	// [2.0000 2.0000]
	// [2.1000 2.1000]
	// [2.2000 2.2000]
}

func ExampleOptions_Set() {
	options := solver.DefaultOptions()
	fmt.Println(options.Set("maxiter", "50"), options.MaxIter)
	fmt.Println(options.Set("tol", "2"))
	// Output:
	// <nil> 50
	// invalid input: option tol takes a value of type float, above 0 and below 1, not "2"
}
