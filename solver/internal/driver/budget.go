package driver

import (
	"errors"
	"time"
)

// These end a solve from any depth.
var (
	ErrIterationLimit = errors.New("iteration limit")
	ErrTimeLimit      = errors.New("time limit")
	ErrStopped        = errors.New("stopped")
)

// errOverdue ends an attempt that has used up its steps.
var errOverdue = errors.New("the attempt is overdue")

const pollInterval = 20 * time.Millisecond

// Step has the fields of solver.Step.
type Step struct {
	Number                                    int
	Objective, Penalty, Violation, Optimality float64
	OmegaTilde, Barrier, Shift                float64
	Length                                    float64
	Seconds                                   float64
}

// poll returns an error once the solve has to end for a reason outside the method.
func (d *driver) poll() error {
	if d.interruption != nil {
		return d.interruption
	}
	switch elapsed := time.Since(d.began); {
	case d.ctx.Err() != nil:
		d.interruption = d.ctx.Err()
	case elapsed.Seconds() >= d.options.MaxTime:
		d.interruption = ErrTimeLimit
	case d.options.Poll != nil && elapsed-d.polled >= pollInterval:
		if d.polled = elapsed; !d.options.Poll() {
			d.interruption = ErrStopped
		}
	}
	return d.interruption
}

func (d *driver) interrupted() bool { return d.poll() != nil }

// MayStep returns an error if no further step is allowed.
func (d *driver) MayStep() error {
	switch {
	case d.steps >= d.options.MaxIter:
		return ErrIterationLimit
	case d.steps >= d.attempt.due || d.steps >= givenScaleSteps && d.onGivenScales() && !d.best.Feasible(d.Tol):
		return errOverdue
	default:
		return d.poll()
	}
}

// Record counts a step to the current point, which must have been assessed.
func (d *driver) Record(length float64) error {
	d.steps++
	if step := d.currentStep(length); !d.options.Observe(step, d.UserX(d.At.X)) || !d.watch(step) {
		return ErrStopped
	}
	return nil
}
