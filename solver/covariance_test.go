package solver_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"malm/solver"
)

func ExampleSolver_Covariance() {
	data := []float64{1, 2, 2, 4, 6}
	line := &solver.Problem{N: 2, M: len(data), Omega: []float64{1, 1, 1, 1, 1},
		Constraints: func(c, x []float64) error {
			for i, y := range data {
				c[i] = x[0] + x[1]*float64(i-2) - y
			}
			return nil
		}}
	ctx, s := context.Background(), solver.New()
	fit, err := s.Solve(ctx, line, solver.Start{X: []float64{0, 0}})
	if err != nil {
		panic(err)
	}
	covariance, err := s.Covariance(ctx, line, fit.WarmStart(), solver.EstimatedVariance)
	if err != nil {
		panic(err)
	}
	fmt.Printf("%.3f ± %.3f\n", fit.X, covariance.StandardErrors)
	// Output: [3.000 1.200] ± [0.327 0.231]
}

// matrixFit has the rows a·x, of which the last few are hard and the others have a variance of 1.
func matrixFit(a *mat.Dense, hard int) (*solver.Problem, solver.Start) {
	m, n := a.Dims()
	omega := make([]float64, m)
	for i := range m - hard {
		omega[i] = 1
	}
	return &solver.Problem{N: n, M: m, Omega: omega,
		Constraints: func(c, x []float64) error {
			mat.NewVecDense(m, c).MulVec(a, mat.NewVecDense(n, x))
			return nil
		},
		Jacobian: func(values, _ []float64) error {
			copy(values, a.RawMatrix().Data)
			return nil
		}}, solver.Start{X: make([]float64, n)}
}

func gaussianMatrix(seed uint64, m, n int) *mat.Dense {
	random, a := rand.New(rand.NewPCG(seed, 0)), mat.NewDense(m, n, nil)
	a.Apply(func(int, int, float64) float64 { return random.NormFloat64() }, a)
	return a
}

func knownCovariance(t *testing.T, p *solver.Problem, at solver.Start) *solver.Covariance {
	t.Helper()
	c, err := solver.New().Covariance(t.Context(), p, at, solver.KnownVariance)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func wantErrors(t *testing.T, c *solver.Covariance, tolerance float64, want ...float64) {
	t.Helper()
	for j, got := range c.StandardErrors {
		if got != want[j] && !(math.Abs(got/want[j]-1) <= tolerance) {
			t.Fatalf("the standard errors are %v, want %v; %s", c.StandardErrors, want, c.Message)
		}
	}
}

// The covariance is the leading block of the inverse of [JᵀJ Aᵀ; A 0], and follows the unknowns' units.
func TestCovarianceInvertsTheBorderedSystem(t *testing.T) {
	for seed := range 60 {
		n := 2 + seed%7
		m, hard := n+seed*13, seed%n
		a := gaussianMatrix(uint64(seed), m+hard, n)
		bordered := mat.NewDense(n+hard, n+hard, nil)
		bordered.Slice(0, n, 0, n).(*mat.Dense).Mul(a.Slice(0, m, 0, n).T(), a.Slice(0, m, 0, n))
		for i := range hard {
			for j := range n {
				bordered.Set(n+i, j, a.At(m+i, j))
				bordered.Set(j, n+i, a.At(m+i, j))
			}
		}
		if err := bordered.Inverse(bordered); err != nil {
			t.Fatal(err)
		}
		unit := func(j int) float64 { return math.Pow(1e6, float64(j%3-1)) }
		a.Apply(func(_, j int, value float64) float64 { return value * unit(j) }, a)
		p, at := matrixFit(a, hard)
		if seed%2 == 1 {
			p.Jacobian = nil
		}
		c := knownCovariance(t, p, at)
		if c.Rank != n-hard || c.DegreesOfFreedom != m-n+hard {
			t.Errorf("seed %d: %s", seed, c.Message)
		}
		for k, value := range c.Matrix {
			i, j := k/n, k%n
			size := math.Sqrt(bordered.At(i, i) * bordered.At(j, j))
			if got := value * unit(i) * unit(j); !(math.Abs(got-bordered.At(i, j)) <= 1e-7*size) {
				t.Fatalf("seed %d: entry (%d, %d) is %v, want %v", seed, i, j, got, bordered.At(i, j))
			}
		}
	}
}

// In floating point this JᵀJ is singular.
func TestCovarianceAvoidsTheNormalEquations(t *testing.T) {
	const small = 1e-10
	p, at := matrixFit(mat.NewDense(3, 2, []float64{1, 1, small, 0, 0, small}), 0)
	wantErrors(t, knownCovariance(t, p, at), 1e-5, 1/small/math.Sqrt2, 1/small/math.Sqrt2)
}

func TestCovarianceOfUndeterminedUnknowns(t *testing.T) {
	inf := math.Inf(1)
	p, at := matrixFit(mat.NewDense(2, 4, []float64{1, 3, 0, 0, 0, 0, 2, 0}), 0)
	c := knownCovariance(t, p, at)
	wantErrors(t, c, 1e-12, inf, inf, 0.5, inf)
	if c.Rank != 2 || c.Undetermined != 3 || !math.IsNaN(c.Matrix[2]) || !strings.Contains(c.Message, "x[0], x[1], x[3],") {
		t.Errorf("got %+v", c)
	}
	p, at = matrixFit(mat.NewDense(2, 2, []float64{1, 3, 1, -1}), 1)
	wantErrors(t, knownCovariance(t, p, at), 1e-12, 0.25, 0.25)
	// The equation allows only the direction that the residual does not see.
	p, at = matrixFit(mat.NewDense(2, 2, []float64{1, 3, 0.1, 0.3}), 1)
	wantErrors(t, knownCovariance(t, p, at), 0, inf, inf)
}

func TestCovarianceWithNothingFree(t *testing.T) {
	p, at := matrixFit(gaussianMatrix(1, 7, 2), 3)
	wantErrors(t, knownCovariance(t, p, at), 0, 0, 0)
	p.XLower, p.XUpper = at.X, at.X
	c := knownCovariance(t, p, at)
	wantErrors(t, c, 0, 0, 0)
	if c.DegreesOfFreedom != 4 {
		t.Error(c.Message)
	}
}

func TestCovarianceCountsOnlySoftRowsBeyondTheirLimits(t *testing.T) {
	p, at := matrixFit(mat.NewDense(3, 1, []float64{3, 4, 12}), 0)
	p.CLower, p.CUpper = []float64{0, -5, -1}, []float64{0, -2, 1}
	c := knownCovariance(t, p, at)
	wantErrors(t, c, 1e-12, 0.2)
	if !slices.Equal(c.ActiveRows, []int8{-1, 1, 0}) || c.ReducedChiSquare != 4 {
		t.Errorf("got %+v", c)
	}
}

func TestLineariseJoinsRepeatsAndGaps(t *testing.T) {
	p, at := matrixFit(mat.NewDense(2, 2, []float64{0, 5, 2, 0}), 0)
	p.JacobianPattern = &solver.Pattern{Rows: []int32{1, 0, 1}, Columns: []int32{0, 1, 0}}
	p.RowGaps = []solver.Gap{solver.NoJacobian, 0}
	p.Jacobian = func(values, _ []float64) error {
		copy(values, []float64{1.5, math.NaN(), 0.5})
		return nil
	}
	linear, err := solver.New().Linearise(t.Context(), p, at)
	if err != nil {
		t.Fatal(err)
	}
	if j := linear.Jacobian; j[0] != 2 || !(math.Abs(j[1]-5) < 1e-9) || j[2] != 0 {
		t.Errorf("the Jacobian is %v, want [2 5 0]", j)
	}
}

func TestCovarianceRefusals(t *testing.T) {
	for words, spoil := range map[string]func(*solver.Problem){
		"no objective":       func(p *solver.Problem) { p.Objective = func([]float64) (float64, error) { return 0, nil } },
		"no row has omega":   func(p *solver.Problem) { p.Omega = nil },
		"outside its bounds": func(p *solver.Problem) { p.XLower = []float64{1, 1} },
		"row 1 is NaN": func(p *solver.Problem) {
			p.Constraints = func(c, _ []float64) error { c[1] = math.NaN(); return nil }
		},
		"column 1 of the Jacobian": func(p *solver.Problem) {
			p.Jacobian = func(values, _ []float64) error { values[1] = math.Inf(1); return nil }
		},
	} {
		p, at := matrixFit(gaussianMatrix(1, 3, 2), 0)
		spoil(p)
		_, err := solver.New().Covariance(t.Context(), p, at, solver.KnownVariance)
		if !errors.Is(err, solver.ErrInvalid) || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
}

func TestCovarianceIsInterruptedWhileFactorising(t *testing.T) {
	for _, want := range []error{solver.ErrStopped, context.Canceled} {
		p, at := matrixFit(gaussianMatrix(1, 1500, 600), 0)
		ctx, cancel := context.WithCancel(t.Context())
		s, fill, evaluated := solver.New(), p.Jacobian, false
		p.Jacobian = func(values, x []float64) error { evaluated = true; return fill(values, x) }
		s.Poll = func() bool {
			if evaluated && errors.Is(want, context.Canceled) {
				cancel()
				return true
			}
			return !evaluated
		}
		if _, err := s.Covariance(ctx, p, at, solver.KnownVariance); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		cancel()
	}
}

func BenchmarkCovariance(b *testing.B) {
	for _, size := range [][2]int{{100, 5}, {100_000, 10}, {1_000_000, 10}, {2000, 1000}} {
		b.Run(fmt.Sprintf("%dx%d", size[0], size[1]), func(b *testing.B) {
			p, at := matrixFit(gaussianMatrix(1, size[0], size[1]), 0)
			for b.Loop() {
				if _, err := solver.New().Covariance(b.Context(), p, at, solver.KnownVariance); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
