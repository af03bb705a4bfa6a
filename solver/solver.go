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

	idle *workspace
}

// New returns a Solver with the default options.
func New() *Solver { return &Solver{Options: DefaultOptions()} }

// Solve minimises the problem from the start.
//
// Bad input gives an error and no result. An error from one of the problem's functions, or from the
// context, is returned as it is, beside a result with the status Stopped and the best point so far.
// Every other ending is a Status and no error.
func (s *Solver) Solve(ctx context.Context, problem *Problem, start Start) (*Result, error) {
	// The solve holds the workspace alone, so that one from within a callback makes its own.
	w := s.idle
	if s.idle = nil; w == nil {
		w = newWorkspace()
	}
	result, err := s.solveIn(ctx, w, problem, &start)
	w.release()
	s.idle = w
	return result, err
}

// Recycle offers the memory of a result to the next solve, which may overwrite all of it. A loop then leaves next to
// no garbage. The offer is declined if that solve starts from the same result.
func (s *Solver) Recycle(result *Result) {
	if s.idle != nil {
		s.idle.spare = result
	}
}

func (s *Solver) solveIn(ctx context.Context, w *workspace, problem *Problem, start *Start) (*Result, error) {
	if err := validate(problem, start, &s.Options, w.analysis); err != nil {
		return nil, err
	}
	options, definition := s.Options, &w.definition
	problem.define(definition)
	var robust *loss.Problem
	if rho := lossOf(problem, &options); rho != nil {
		robust = loss.Wrap(definition, rho, options.lossScale())
		definition = &robust.Definition
	}
	if !start.isWarm() {
		w.grant = memory.Grant{}
	}
	budget, err := factorBudget(problem, driver.ShapeOf(definition), &options, &w.grant)
	if err != nil {
		return nil, err
	}
	result, room := w.newResult(start)
	setting, _ := options.Method.setting()
	w.progress = s.Progress
	steering := driver.Options{
		Setting: setting, Sequential: options.Method == SQP,
		Tol: options.Tol, MaxIter: options.MaxIter, MaxTime: options.MaxTime,
		Threads: memory.Workers(options.Threads), FactorBytes: budget, CheckDerivatives: options.CheckDerivatives,
		Observe: w.observe, Poll: s.Poll, Room: room}
	if watch := s.Watch; watch != nil {
		steering.Watch = func(step driver.Step, at *driver.Iterate) bool { return watch(Step(step), (*Iterate)(at)) }
	}
	var end driver.Ending
	if robust != nil {
		end, w.analysis = driveRobustly(ctx, robust, driver.Start(*start), steering, w.analysis)
	} else {
		end, w.analysis = driver.Solve(ctx, definition, driver.Start(*start), steering, w.analysis)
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
	if err == nil || errors.Is(err, ErrWrongDerivative) || errors.Is(err, loss.ErrFalling) {
		return err
	}
	if large := (*kkt.TooLargeError)(nil); errors.As(err, &large) {
		return fmt.Errorf("%w: the factor of its Newton system needs %s, and %s are left; give sparser patterns, or raise max_memory",
			ErrTooLarge, memory.Text(float64(large.Bytes)), memory.Text(float64(large.Limit)))
	}
	return nil
}
