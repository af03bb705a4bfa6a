package driver

import (
	"math"
	"slices"
	"testing"

	"malm/solver/internal/malm"
	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// valley is Rosenbrock's function in a disc, with a bound, and with so many orders of derivatives.
func valley(orders int, omega float64) *nlp.Definition {
	d := &nlp.Definition{N: 2, M: 1, Omega: []float64{omega}, XLower: []float64{-2, -0.5}, CUpper: []float64{1}}
	d.Objective = func(x []float64) (float64, error) {
		return (1-x[0])*(1-x[0]) + 100*(x[1]-x[0]*x[0])*(x[1]-x[0]*x[0]), nil
	}
	d.Constraints = func(c, x []float64) error { c[0] = x[0]*x[0] + x[1]*x[1]; return nil }
	if orders > 0 {
		d.Gradient = func(g, x []float64) error {
			g[0], g[1] = 2*(x[0]-1)-400*x[0]*(x[1]-x[0]*x[0]), 200*(x[1]-x[0]*x[0])
			return nil
		}
		d.Jacobian = func(j, x []float64) error { j[0], j[1] = 2*x[0], 2*x[1]; return nil }
	}
	if orders > 1 {
		d.Hessian = func(h, x []float64, sigma float64, w []float64) error {
			h[0], h[1], h[2] = sigma*(2-400*x[1]+1200*x[0]*x[0])+2*w[0], -400*sigma*x[0], 200*sigma+2*w[0]
			return nil
		}
		d.HessianPattern = &nlp.Pattern{Rows: []int32{0, 1, 1}, Columns: []int32{0, 0, 1}}
	}
	return d
}

func TestAWarmStartReadsNothingThatAnEarlierSolveLeft(t *testing.T) {
	for k := range 3 * 2 * 2 * 2 {
		orders, omega, x0 := k%3, [...]float64{0, 0.01}[k/3%2], [...][]float64{{0.78, 0.62}, {-1.5, 3}}[k/6%2]
		options := Options{Setting: [...]malm.Setting{malm.Newton, malm.Paper}[k/12], Tol: 1e-8, MaxIter: 200, MaxTime: math.Inf(1), Threads: 1,
			Observe: func(Step, []float64) bool { return true }}
		start := Start{X: x0, Multipliers: []float64{-0.1}}
		want, analysis := Solve(t.Context(), valley(orders, omega), start, options, nil)
		vec.Fill(analysis.storage, math.NaN())
		got, _ := Solve(t.Context(), valley(orders, omega), start, options, analysis)
		if want.Steps == 0 || got.Steps != want.Steps || !slices.Equal(got.Best.X, want.Best.X) {
			t.Errorf("case %d ends at %v after %d steps, want %v after %d", k, got.Best.X, got.Steps, want.Best.X, want.Steps)
		}
	}
}
