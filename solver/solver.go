package solver

import (
	"context"
	"errors"
	"fmt"

	"malm/internal/memory"
	"malm/solver/internal/kkt"
)

// Solver solves problems one after another, and keeps its analysis while their patterns stay the same.
// Separate Solvers may run at once, or inside one another's functions.
type Solver struct {
	Options Options
	// Progress, if set, sees each step and its point. Returning false ends the solve with Stopped.
	Progress func(step Step, x []float64) bool
	// Poll, if set, is called about every 20 ms of long computations, on the goroutine that called Solve.
	// Returning false ends the solve with Stopped.
	Poll func() bool

	analysis *analysis
}

// usualFactorizations is what a large problem without limits takes. It tells how much an ordering is worth.
const usualFactorizations = 5

// New returns a Solver with the default options.
func New() *Solver { return &Solver{Options: DefaultOptions()} }

// Solve minimises the problem from the start.
//
// Bad input gives an error and no result. An error from one of the problem's functions, or from the
// context, is returned as it is, beside a result with the status Stopped and the best point so far.
// Every other ending is a Status and no error.
func (s *Solver) Solve(ctx context.Context, problem *Problem, start Start) (*Result, error) {
	if err := validate(problem, &start, &s.Options); err != nil {
		return nil, err
	}
	budget, err := factorBudget(problem, &s.Options)
	if err != nil {
		return nil, err
	}
	r := newRun(ctx, s, problem, start)
	options := kkt.Options{Threads: memory.Workers(s.Options.Threads), MaxBytes: budget, Poll: r.interrupted,
		Factorizations: usualFactorizations}
	if r.countLimits() > 0 {
		options.Factorizations *= 3
	}

	// The run holds the analysis alone, so that a solve from within a callback makes its own.
	r.analysis, s.analysis = s.analysis, nil
	if r.serves(problem) {
		r.system.Configure(options)
	} else if r.analysis, err = analyse(problem, options); err != nil {
		return r.conclude(going, err)
	}
	defer func() {
		r.system.Close()
		r.system.Configure(kkt.Options{})
		s.analysis = r.analysis
	}()
	r.allocate()
	return r.conclude(r.solve())
}

// refusal returns the error for an ending that gives no result, or nil.
func refusal(err error) error {
	if errors.Is(err, ErrWrongDerivative) {
		return err
	}
	if large := (*kkt.TooLargeError)(nil); errors.As(err, &large) {
		return fmt.Errorf("%w: the factor of its Newton system needs %s, and %s are left; give sparser patterns, or raise max_memory",
			ErrTooLarge, memory.Text(float64(large.Bytes)), memory.Text(float64(large.Limit)))
	}
	return nil
}
