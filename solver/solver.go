package solver

import (
	"context"
	"errors"
	"fmt"

	"malm/internal/memory"
	"malm/solver/internal/driver"
	"malm/solver/internal/kkt"
	"malm/solver/internal/loss"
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
	// Watch, if set, is like Progress, but sees all of each point, and the start as step 0.
	Watch func(step Step, at *Iterate) bool

	analysis *driver.Analysis
}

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
	definition := problem.definition()
	var robust *loss.Problem
	if rho := lossOf(problem, &s.Options); rho != nil {
		robust = loss.Wrap(definition, rho, s.Options.lossScale())
		definition = &robust.Definition
	}
	budget, err := factorBudget(problem, driver.ShapeOf(definition), &s.Options)
	if err != nil {
		return nil, err
	}
	options, progress, result := s.Options, s.Progress, &Result{History: make([]Step, 0, start.usualSteps())}
	observe := func(step driver.Step, x []float64) bool {
		result.History = append(result.History, Step(step))
		return progress == nil || progress(Step(step), x)
	}
	// The solve holds the analysis alone, so that one from within a callback makes its own.
	analysis := s.analysis
	s.analysis = nil
	steering := driver.Options{
		Setting: settings[options.Method], Sequential: options.Method == SQP,
		Tol: options.Tol, MaxIter: options.MaxIter, MaxTime: options.MaxTime,
		Threads: memory.Workers(options.Threads), FactorBytes: budget, CheckDerivatives: options.CheckDerivatives,
		Observe: observe, Poll: s.Poll}
	if watch := s.Watch; watch != nil {
		steering.Watch = func(step driver.Step, at *driver.Iterate) bool { return watch(Step(step), (*Iterate)(at)) }
	}
	var end driver.Ending
	if robust != nil {
		end, s.analysis = driveRobustly(ctx, robust, driver.Start(start), steering, analysis)
	} else {
		end, s.analysis = driver.Solve(ctx, definition, driver.Start(start), steering, analysis)
	}
	if refused := refusal(end.Err); refused != nil {
		return nil, refused
	}
	result.fill(&end)
	result.Status, result.Message = describe(&end, problem, &options)
	if result.Status != Stopped || errors.Is(end.Err, driver.ErrStopped) {
		return result, nil
	}
	return result, end.Err
}

// refusal returns the error for an ending that gives no result, or nil.
func refusal(err error) error {
	if errors.Is(err, ErrWrongDerivative) || errors.Is(err, loss.ErrFalling) {
		return err
	}
	if large := (*kkt.TooLargeError)(nil); errors.As(err, &large) {
		return fmt.Errorf("%w: the factor of its Newton system needs %s, and %s are left; give sparser patterns, or raise max_memory",
			ErrTooLarge, memory.Text(float64(large.Bytes)), memory.Text(float64(large.Limit)))
	}
	return nil
}
