package solver_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"malm/solver"
)

// lossSlopes holds ρ and ρ′ of each loss, written out again.
var lossSlopes = map[string]func(z float64) (float64, float64){
	"huber": func(z float64) (float64, float64) {
		return min(z, 1) + 2*(math.Sqrt(max(z, 1))-1), 1 / math.Sqrt(max(z, 1))
	},
	"soft_l1": func(z float64) (float64, float64) { return 2*math.Sqrt(1+z) - 2, 1 / math.Sqrt(1+z) },
	"cauchy":  func(z float64) (float64, float64) { return math.Log(1 + z), 1 / (1 + z) },
	"arctan":  func(z float64) (float64, float64) { return math.Atan(z), 1 / (1 + z*z) },
}

var spoiltLine = []float64{1.1, 1.9, 3.05, 30, 4.9, 6.1, -8, 8.05}

// lineWithOutliers fits x₀ + x₁·t. Row 4 may lie in an interval, and the last row is the hard x₀·x₁ ≤ 0.9.
func lineWithOutliers(calls *int) *solver.Problem {
	m := len(spoiltLine)
	lower, upper := append(slices.Clone(spoiltLine), -solver.NoLimit), append(slices.Clone(spoiltLine), 0.9)
	lower[4], upper[4] = 3, 4
	return &solver.Problem{N: 2, M: m + 1, CLower: lower, CUpper: upper, Omega: append(slices.Repeat([]float64{0.25}, m), 0),
		Constraints: func(c, x []float64) error {
			*calls++
			for i := range m {
				c[i] = x[0] + x[1]*float64(i)
			}
			c[m] = x[0] * x[1]
			return nil
		},
		Jacobian: func(values, x []float64) error {
			for i := range m {
				values[2*i], values[2*i+1] = 1, float64(i)
			}
			values[2*m], values[2*m+1] = x[1], x[0]
			return nil
		},
		Hessian: func(values, _ []float64, _ float64, weights []float64) error {
			copy(values, []float64{0, weights[m], 0})
			return nil
		}}
}

func robustSolver(loss string) *solver.Solver {
	s := solver.New()
	s.Options.Loss, s.Options.FScale = loss, 0.8
	return s
}

func assertClose(t *testing.T, what string, got, want, tol float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tol) {
		t.Errorf("%s is %g, want %g", what, got, want)
	}
}

func TestLossesReachAStationaryPointOfTheirOwnPenalty(t *testing.T) {
	for name, rho := range lossSlopes {
		t.Run(name, func(t *testing.T) {
			atEachLevel(t, func(t *testing.T, l level) {
				calls, s := 0, robustSolver(name)
				p := l.of(lineWithOutliers(&calls))
				r, err := s.Solve(context.Background(), p, solver.Start{X: []float64{0.7, 1}})
				if err != nil || r.Status != solver.Converged || r.Calls.Constraints != calls {
					t.Fatalf("%v, %+v after %d calls", err, r, calls)
				}
				held := r.Multipliers[p.M-1]
				penalty, slope := 0.0, [2]float64{-held * r.X[1], -held * r.X[0]}
				for i := range spoiltLine {
					c := r.X[0] + r.X[1]*float64(i)
					excess := c - max(p.CLower[i], min(c, p.CUpper[i]))
					value, weight := rho(excess * excess / (0.25 * 0.64))
					pull := weight * excess / 0.25
					penalty, slope = penalty+0.64*value/2, [2]float64{slope[0] + pull, slope[1] + pull*float64(i)}
					assertClose(t, "a row", r.Constraints[i], c, 1e-12)
					assertClose(t, "a multiplier", r.Multipliers[i], -pull, 1e-6)
				}
				assertClose(t, "the penalty", r.Penalty, penalty, 1e-10)
				assertClose(t, "the slope", math.Hypot(slope[0], slope[1]), 0, 1e-5)
				assertClose(t, "the line's slope", r.X[1], 1, 0.1)
			})
		})
	}
}

func TestOwnLossMayBeShiftedAndWrittenCarelessly(t *testing.T) {
	var calls int
	p, start := lineWithOutliers(&calls), solver.Start{X: []float64{0.7, 1}}
	named, _ := robustSolver("soft_l1").Solve(context.Background(), p, start)
	p.Loss = func(value, slope, curvature, z []float64) error {
		for i := range z {
			root := math.Sqrt(1 + z[i])
			value[i], slope[i], curvature[i] = 2*root, 1/root, -0.5/(root*root*root)
		}
		return nil
	}
	own, err := robustSolver("cauchy").Solve(context.Background(), p, start)
	if err != nil || own.Status != solver.Converged {
		t.Fatalf("%v, %+v", err, own)
	}
	assertClose(t, "x₀", own.X[0], named.X[0], 1e-7)
	assertClose(t, "the penalty", own.Penalty, named.Penalty+0.64*float64(len(spoiltLine)), 1e-9)
	assertClose(t, "the last step's penalty", own.History[len(own.History)-1].Penalty, own.Penalty, 1e-6)
}

func TestBadLossesAreRefused(t *testing.T) {
	var calls int
	p := lineWithOutliers(&calls)
	p.Loss = func(value, slope, _, z []float64) error {
		for i := range z {
			value[i], slope[i] = -z[i], -1
		}
		return nil
	}
	r, err := solver.New().Solve(context.Background(), p, solver.Start{X: []float64{0, 0}})
	if r != nil || !errors.Is(err, solver.ErrInvalid) || !strings.Contains(err.Error(), "must not fall") {
		t.Errorf("a falling loss gives %v, %v", r, err)
	}
	for _, option := range [][2]string{{"loss", "hinge"}, {"loss", ""}, {"f_scale", "0"}, {"f_scale", "-1"}, {"f_scale", "inf"}} {
		if options := solver.DefaultOptions(); !errors.Is(options.Set(option[0], option[1]), solver.ErrInvalid) {
			t.Errorf("%v is accepted", option)
		}
	}
}

func TestRowsAreNotCalledAfterTheyFailUnderALoss(t *testing.T) {
	broken := errors.New("broken")
	for limit := range 12 {
		calls := 0
		p := gradients.of(lineWithOutliers(&calls))
		rows := p.Constraints
		p.Constraints = func(c, x []float64) error {
			if err := rows(c, x); calls <= limit {
				return err
			}
			return broken
		}
		start := solver.Start{X: []float64{0, 0}, Multipliers: make([]float64, p.M)}
		r, err := robustSolver("huber").Solve(context.Background(), p, start)
		if !errors.Is(err, broken) || r.Status != solver.Stopped || calls != limit+1 {
			t.Errorf("with %d good calls: %v after %d", limit, err, calls)
		}
	}
}

func TestWatchSeesTheStartAndEachPointInFull(t *testing.T) {
	for _, loss := range []string{"linear", "cauchy"} {
		calls, seen, s := 0, 0, robustSolver(loss)
		p := lineWithOutliers(&calls)
		s.Watch = func(step solver.Step, at *solver.Iterate) bool {
			assertClose(t, "the step's number", float64(step.Number), float64(seen), 0)
			assertClose(t, "an outlier's row", at.Constraints[3], at.X[0]+3*at.X[1], 1e-12)
			residual := -at.Multipliers[p.M-1] * at.X[1]
			for _, y := range at.Multipliers[:p.M-1] {
				residual -= y
			}
			assertClose(t, "the dual residual", at.DualResidual[0], residual, 1e-6)
			seen++
			return true
		}
		r, err := s.Solve(context.Background(), p, solver.Start{X: []float64{0.7, 1}})
		if err != nil || seen != r.Steps+1 {
			t.Fatalf("%v; %d points were seen", err, seen)
		}
		s.Watch = func(solver.Step, *solver.Iterate) bool { return false }
		if r, err = s.Solve(context.Background(), p, r.WarmStart()); err != nil || r.Status != solver.Stopped || r.Steps != 0 {
			t.Errorf("a stop at the start gives %v, %+v", err, r)
		}
	}
}
