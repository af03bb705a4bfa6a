package solver

import (
	"context"
	"errors"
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
}

// New returns a Solver with the default options.
func New() *Solver { return &Solver{Options: DefaultOptions()} }

// Solve minimises the problem from the start.
//
// Bad input gives an error and no result. An error from one of the problem's functions, or from the
// context, is returned as it is, beside a result with the status Stopped and the best point so far.
// Every other ending is a Status and no error.
func (s *Solver) Solve(ctx context.Context, problem *Problem, start Start) (*Result, error) {
	return nil, errors.Join(s.Options.check(), ErrInvalid)
}
