package solver_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"malm/solver"
)

// atEachOrigin runs a test for features of some width, at some number of widths from 0.
func atEachOrigin(t *testing.T, test func(t *testing.T, centre, width float64)) {
	for _, width := range []float64{1e-3, 1, 60} {
		for _, widths := range []float64{1e3, 1e5, 1e7, 1e9} {
			t.Run(fmt.Sprintf("%g widths of %g", widths, width), func(t *testing.T) { test(t, widths*width, width) })
		}
	}
}

func well(centre, width float64) *solver.Problem {
	return &solver.Problem{N: 1,
		Objective: func(x vec) (float64, error) {
			u := (x[0] - centre) / width
			return -math.Exp(-u * u / 2), nil
		},
		Gradient: func(g, x vec) error {
			u := (x[0] - centre) / width
			g[0] = u * math.Exp(-u*u/2) / width
			return nil
		}}
}

func TestANarrowWellFarFromZero(t *testing.T) {
	atEachOrigin(t, func(t *testing.T, centre, width float64) {
		patterned, scaled := well(centre, width), values.of(well(centre, width))
		patterned.HessianPattern = &solver.Pattern{Rows: []int32{0}, Columns: []int32{0}}
		scaled.XScale = vec{width}
		for name, p := range map[string]*solver.Problem{"values": values.of(well(centre, width)), "scale": scaled, "pattern": patterned} {
			r, err := solver.New().Solve(context.Background(), p, solver.Start{X: vec{centre + width/2}})
			if err != nil {
				t.Fatal(err)
			}
			if miss := math.Abs(r.X[0]-centre) / width; r.Status != solver.Converged || miss > 1e-5 {
				t.Errorf("%s: %v after %d steps, %g widths away", name, r.Status, r.Steps, miss)
			}
		}
	})
}

func TestCheckOfANarrowWellFarFromZero(t *testing.T) {
	atEachOrigin(t, func(t *testing.T, centre, width float64) {
		s, wrong := solver.New(), well(centre, width)
		s.Options.CheckDerivatives, wrong.Gradient = true, well(centre, 1.1*width).Gradient
		start := solver.Start{X: vec{centre + width/2}}
		if _, err := s.Solve(context.Background(), well(centre, width), start); err != nil {
			t.Error(err)
		}
		if _, err := s.Solve(context.Background(), wrong, start); err == nil {
			t.Error("a wrong gradient passed")
		}
	})
}

// peakFit has the unknowns height, position and width, and data with a fixed scatter.
func peakFit(centre, width float64) *solver.Problem {
	const m = 41
	p := &solver.Problem{N: 3, M: m, Omega: make(vec, m)}
	for i := range p.Omega {
		p.Omega[i] = 1
	}
	p.Constraints = func(c, x vec) error {
		for i := range c {
			offset := float64(i-m/2) / 4
			u := (centre + offset*width - x[1]) / x[2]
			c[i] = x[0]*math.Exp(-u*u/2) - 3*math.Exp(-offset*offset/2) - 0.05*math.Sin(float64(i*i))
		}
		return nil
	}
	return p
}

func TestAFitOfAPeakDoesNotDependOnItsOrigin(t *testing.T) {
	fit := func(t *testing.T, centre, width float64) (x, errors vec) {
		s, p := solver.New(), peakFit(centre, width)
		r, err := s.Solve(context.Background(), p, solver.Start{X: vec{2, centre + width/2, 1.3 * width}})
		if err != nil {
			t.Fatal(err)
		}
		if r.Status != solver.Converged {
			t.Errorf("%v after %d steps: %s", r.Status, r.Steps, r.Message)
		}
		c, err := s.Covariance(context.Background(), p, r.WarmStart(), solver.EstimatedVariance)
		if err != nil {
			t.Fatal(err)
		}
		e := c.StandardErrors
		return vec{r.X[0], (r.X[1] - centre) / width, r.X[2] / width}, vec{100 * e[0], 100 * e[1] / width, 100 * e[2] / width}
	}
	wantX, wantErrors := fit(t, 0, 1)
	atEachOrigin(t, func(t *testing.T, centre, width float64) {
		x, errors := fit(t, centre, width)
		wantNear(t, "x", x, wantX, 1e-5)
		wantNear(t, "errors in percent", errors, wantErrors, 1e-5)
	})
}

var anyUnknown = regexp.MustCompile(`\b[a-h]\b`)

// moved is e with every unknown's origin moved.
func (e example) moved(by float64) example {
	substitute := func(text string) string { return anyUnknown.ReplaceAllString(text, fmt.Sprintf("($0 - %g)", by)) }
	e.f, e.c = substitute(e.f), slices.Clone(e.c)
	for i, row := range e.c {
		e.c[i] = substitute(row)
	}
	for _, point := range []*vec{&e.x0, &e.x, &e.lb, &e.ub} {
		*point = slices.Clone(*point)
		floats.AddConst(by, *point)
	}
	return e
}

func TestTheOriginChangesNeitherTheAnswerNorMuchThePath(t *testing.T) {
	each(t, classics, func(t *testing.T, e example) {
		atEachLevel(t, func(t *testing.T, l level) {
			steps := e.solve(t, l).Steps
			for _, by := range (vec{1e3, 1e6}) {
				r := e.moved(by).solve(t, l)
				wantStatus(t, r, solver.Converged)
				if l != values { // differences have only the digits that the offset leaves
					wantSteps(t, r, 2*steps+3)
				}
				floats.AddConst(-by, r.X)
				wantNear(t, "x", r.X, e.x, 1e-4)
			}
		})
	})
}

// The slope at the start is tiny, and no guide to what the rounding of x leaves of it at the answer.
func TestAStartOnAPlateauFarFromZero(t *testing.T) {
	for _, by := range (vec{0, 50, 1e3, 1e6}) {
		e := example{f: "-exp(-sq(a - 0.3) - 2*sq(b - 0.1*a))", lb: vec{-6, -6}, ub: vec{6, 6}, x0: vec{5, 2}, x: vec{0.3, 0.03}}.moved(by)
		e.within = 1e-6 / (1 + by)
		e.wantSolved(t, e.solve(t, hessians))
	}
}

// A table has values only near its own range, and its caller need not have given that as bounds.
func TestTheTestForAnOffsetStaysCloseToTheStart(t *testing.T) {
	e := example{f: "sq(a - 1) + sq(b - a)", x0: vec{0, 0}, x: vec{1, 1}}.moved(1e5)
	p := e.problem()
	objective := p.Objective
	p.Objective = func(x vec) (float64, error) {
		if floats.Distance(x, e.x, inf) > 3 {
			return 0, errors.New("outside the table")
		}
		return objective(x)
	}
	e.within = 1e-10
	e.wantSolved(t, solveWith(t, solver.New(), p, hessians, solver.Start{X: e.x0}))
}
