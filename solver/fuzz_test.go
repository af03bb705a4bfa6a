package solver_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"malm/solver"
)

var (
	firstFaultSeed = flag.Uint64("faults.first", 0, "the first seed of TestFaultyFunctions")
	faultSeeds     = flag.Uint64("faults.count", 3000, "the number of seeds of TestFaultyFunctions")
)

var (
	errInjected = errors.New("injected")
	badValues   = vec{math.NaN(), inf, -inf, math.MaxFloat64, -math.MaxFloat64, 1e300, 1e155, -1e155, 1e30, -1e19, 5e-324, 0}
	faultBases  = append(inOrderOfNames(classics),
		example{c: rows{"a - 1", "a*exp(-b) - 0.5", "a*exp(-2*b) - 0.3"}, omega: vec{1, 1, 1}, x0: vec{2, 2}},
		example{c: rows{"a - 3", "b - 4", "a*b - 1", "sq(a) + sq(b) - 1"}, omega: vec{1, 1, 1, 0}, lb: vec{0, 0}, x0: vec{1, 0}},
		example{c: rows{"a - 1", "b*c - 2", "b*c - 4"}, omega: vec{1, 1, 1}, lb: vec{2, 0, 0}, ub: vec{2, 9, 9}, x0: vec{2, 1, 1}},
		example{c: rows{"sq(a) + sq(b) - 2", "a - b"}, x0: vec{3, 1}},
		example{f: "a", c: rows{"sq(a) + sq(b) + 1"}, x0: vec{1, 1}},
		example{f: "-a - sq(b)", c: rows{"a - b"}, x0: vec{1, 2}},
		example{f: "sq(a) - sq(b) + sq(sq(b))", x0: vec{1, 0}},
	)
)

func inOrderOfNames(table map[string]example) (examples []example) {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		examples = append(examples, table[name])
	}
	return examples
}

// endlessCalls is far more than the steps that a case may take can need.
const endlessCalls = 300_000

// Sets of functions. The bits are in the order of the fields of Problem.
const onlyConstraints, everyFunction = 1 << 2, 1<<5 - 1

func seededRandom(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// saboteur spoils some calls of a problem's functions, and notes what the solver must never do.
type saboteur struct {
	random *rand.Rand
	// From call first on, for length calls, each function in the set targets is spoilt with the given chance.
	first, length, targets int
	chance, value          float64
	err                    error
	everyEntry             bool

	calls   int
	aborted bool
	offence error
}

func newSaboteur(random *rand.Rand) *saboteur {
	return &saboteur{random: random, first: random.IntN(oneOf(random, 4, 30, 100, 400)),
		length: oneOf(random, 1, 5, 30, math.MaxInt), targets: oneOf(random, 1, 2, 4, 8, 16, everyFunction, everyFunction),
		chance: oneOf(random, 1, 1, 0.3, 0.02), value: oneOf(random, badValues...),
		err: oneOf(random, nil, nil, nil, nil, nil, nil, solver.ErrUndefined, errInjected), everyEntry: random.IntN(2) == 0}
}

func (s *saboteur) spoil(p *solver.Problem, function int, out, x vec) error {
	for j, value := range x {
		if !allFinite(value) || value < entry(p.XLower, j, -inf) || value > entry(p.XUpper, j, inf) {
			s.offence = fmt.Errorf("call %d is at x[%d] = %g", s.calls, j, value)
		}
	}
	if s.aborted {
		s.offence = errors.New("a function was called after one had returned an error")
	}
	if s.calls > endlessCalls {
		s.offence = fmt.Errorf("still calling after %d calls, from\n%s", endlessCalls, debug.Stack())
		return errInjected
	}
	since := s.calls - s.first
	s.calls++
	if since < 0 || since >= s.length || s.targets>>function&1 == 0 || len(out) == 0 || s.random.Float64() > s.chance {
		return nil
	}
	chosen := s.random.IntN(len(out))
	for k := range out {
		if s.everyEntry || k == chosen {
			out[k] = s.value
		}
	}
	s.aborted = errors.Is(s.err, errInjected)
	return s.err
}

func (s *saboteur) wrap(p *solver.Problem) *solver.Problem {
	q := *p
	if p.Objective != nil {
		q.Objective = func(x vec) (float64, error) {
			value, _ := p.Objective(x)
			out := vec{value}
			err := s.spoil(p, 0, out, x)
			return out[0], err
		}
	}
	for k, function := range []*func(out, x vec) error{&q.Gradient, &q.Constraints, &q.Jacobian} {
		if inner := *function; inner != nil {
			*function = func(out, x vec) error { _ = inner(out, x); return s.spoil(p, k+1, out, x) }
		}
	}
	if p.Hessian != nil {
		q.Hessian = func(out, x vec, sigma float64, weights vec) error {
			_ = p.Hessian(out, x, sigma, weights)
			return s.spoil(p, 4, out, x)
		}
	}
	return &q
}

// drawProblem returns a small problem with any mix of derivatives, patterns and weights that the method allows.
func drawProblem(random *rand.Rand, method solver.Method) (*solver.Problem, solver.Start) {
	base := oneOf(random, faultBases...)
	p, sometimes := base.problem(), func() bool { return random.IntN(3) == 0 }
	if method == solver.ALM {
		p.Omega = nil
	} else if sometimes() {
		p.Omega = make(vec, p.M)
		for i := range p.Omega {
			p.Omega[i] = oneOf(random, 0, 1e-12, 1e-6, 1, 1e6)
		}
	}
	if sometimes() {
		p.Gradient = nil
	}
	if sometimes() {
		p.Jacobian = nil
	}
	if sometimes() {
		p.Hessian = nil
	}
	if sometimes() {
		p.JacobianPattern = fullPattern(p.M, func(int) int { return p.N })
		p.HessianPattern = fullPattern(p.N, func(row int) int { return row + 1 })
	}
	if sometimes() {
		p.RowGaps, p.ObjectiveGaps = make([]solver.Gap, p.M), oneOf(random, 0, solver.NoHessian)
		for i := range p.RowGaps {
			p.RowGaps[i] = solver.Gap(random.IntN(8))
		}
	}
	return p, solver.Start{X: base.x0}
}

func fullPattern(lines int, width func(row int) int) *solver.Pattern {
	full := &solver.Pattern{}
	for i := range lines {
		for j := range width(i) {
			full.Rows, full.Columns = append(full.Rows, int32(i)), append(full.Columns, int32(j))
		}
	}
	return full
}

func allFinite(values ...float64) bool {
	return !slices.ContainsFunc(values, func(value float64) bool { return math.IsNaN(value) || math.IsInf(value, 0) })
}

// judge returns what is wrong with the ending of a solve that s has disturbed.
func (s *saboteur) judge(p *solver.Problem, r *solver.Result, err error) error {
	switch {
	case s.offence != nil:
		return s.offence
	case s.aborted != errors.Is(err, errInjected):
		return fmt.Errorf("a function aborted: %v, and the error is %w", s.aborted, err)
	case errors.Is(err, solver.ErrWrongDerivative):
		return nil
	case r == nil || err != nil && !s.aborted:
		return fmt.Errorf("unexpected error: %w", err)
	case r.Message == "" || s.aborted != (r.Status == solver.Stopped) || !allFinite(r.X...):
		return fmt.Errorf("%v at %v: %q", r.Status, r.X, r.Message)
	case !allFinite(r.OmegaTilde, r.Barrier):
		return fmt.Errorf("no warm start takes omega_tilde = %g and barrier = %g", r.OmegaTilde, r.Barrier)
	case r.Status != solver.Converged:
		return nil
	}
	figures := slices.Concat(vec{r.Objective, r.Penalty, r.Violation, r.Optimality}, r.Constraints, r.Multipliers)
	for j := range p.N {
		if entry(p.XLower, j, -inf) != entry(p.XUpper, j, inf) { // differences cannot move a fixed variable
			figures = append(figures, r.Gradient[j], r.BoundMultipliers[j])
		}
	}
	if !allFinite(figures...) {
		shown := *r
		shown.History = nil
		return fmt.Errorf("success with a figure that is not finite: %+v", shown)
	}
	return nil
}

// sabotage solves one problem cold and warm with faulty functions, and then asks for the covariance of a fit.
func sabotage(seed uint64) (fault error) {
	random := seededRandom(seed)
	s := solver.New()
	s.Options.Method = oneOf(random, solver.MALM, solver.MALM, solver.ALM, solver.Penalty)
	s.Options.MaxIter, s.Options.CheckDerivatives = 100, random.IntN(10) == 0
	p, start := drawProblem(random, s.Options.Method)
	var faults *saboteur
	defer func() {
		if cause := recover(); cause != nil {
			fault = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
		if fault != nil {
			fault = fmt.Errorf("%w\nmethod %s, start %+v, faults %+v", fault, s.Options.Method, start, *faults)
		}
	}()
	for range 2 {
		faults = newSaboteur(random)
		r, err := s.Solve(context.Background(), faults.wrap(p), start)
		if fault = faults.judge(p, r, err); fault != nil || r == nil {
			return fault
		}
		start = r.WarmStart()
	}
	if p.Objective != nil || !slices.ContainsFunc(p.Omega, func(omega float64) bool { return omega > 0 }) {
		return nil
	}
	faults = newSaboteur(random)
	faults.first /= 10
	c, err := s.Covariance(context.Background(), faults.wrap(p), start, oneOf(random, solver.KnownVariance, solver.EstimatedVariance))
	switch {
	case faults.aborted != errors.Is(err, errInjected), err != nil && !faults.aborted && !errors.Is(err, solver.ErrInvalid):
		return fmt.Errorf("covariance: unexpected error: %w", err)
	case err == nil && (slices.ContainsFunc(c.StandardErrors, math.IsNaN) || (c.Undetermined == 0) != allFinite(c.Matrix...)):
		return fmt.Errorf("covariance: %+v", *c)
	}
	return faults.offence
}

func TestFaultyFunctions(t *testing.T) {
	const hang = time.Minute // a case takes about a millisecond
	for seed := *firstFaultSeed; seed < *firstFaultSeed+*faultSeeds; seed++ {
		done := make(chan error, 1)
		go func() { done <- sabotage(seed) }()
		select {
		case err := <-done:
			if err != nil {
				t.Errorf("seed %d: %v", seed, err)
			}
		case <-time.After(hang):
			t.Fatalf("seed %d hangs", seed)
		}
	}
}
