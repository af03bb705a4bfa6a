package driver

import (
	"math"

	"malm/solver/internal/fit"
	"malm/solver/internal/hessian"
	"malm/solver/internal/malm"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// These stages run SQP. It has the first try at a problem where it is asked for, where calls are the cost, and
// after a warm start. If it fails, the barrier begins from the same start.

// sequentialSteps, and as many for each ten variables, is what SQP gets before the barrier takes over.
const sequentialSteps = 200

// callsAreTheCost reports a small problem with no second derivatives. A step of SQP costs more arithmetic than one of the
// barrier, but there are fewer.
func (d *driver) callsAreTheCost() bool {
	return hessian.SourceOf(d.Given) == hessian.DenseSecant && d.Hessian == nil && d.SoftRows == 0 && !d.Constant
}

func (d *driver) beginSequential() (phase.Reason, error) {
	a := &d.attempt
	wanted := d.options.Sequential || d.callsAreTheCost()
	if !a.root || a.setting != malm.Newton || !wanted && (!a.warm || len(d.Limits) == 0 || d.Curvature.Limited != nil) {
		return phase.Skipped, nil
	}
	a.brief, a.due = !wanted, d.steps+sequentialSteps*(2+d.N/10)
	if d.recall(nil, nil); a.warm {
		d.recall(d.given.Multipliers, d.given.BoundMultipliers)
		if d.Assess(); d.Now.Error() > d.Tol {
			return phase.Done, d.Curvature.Seed(d.At, d.Trial)
		}
	}
	return phase.Done, nil
}

func (d *driver) sequential() (phase.Reason, error) {
	reason, err := d.sqp.Run(d.z, d.attempt.brief)
	d.cause = reason
	clear(d.z)
	return reason, err
}

// resumeSequential follows an escape, whose work has overwritten z.
func (d *driver) resumeSequential() (phase.Reason, error) {
	clear(d.z)
	return phase.Done, nil
}

// mendRows reduces the violation by a fit, where the programmes could not.
func (d *driver) mendRows() (phase.Reason, error) {
	const tries = 3
	if d.attempt.restorations++; d.attempt.restorations > tries {
		return phase.Stalled, nil
	}
	share := math.Pow(restoredShare, 2*float64(d.attempt.restorations))
	reason, err := d.fit.Run(fit.Task{Rows: fit.Violation, Share: share, Infeasibility: d.Tol})
	if err != nil || reason != phase.Done {
		return phase.Stalled, err
	}
	d.recall(nil, nil)
	d.Curvature.Begin()
	return phase.Done, nil
}

// handOver keeps what SQP has gained when its steps run out or x runs away, if it is close to the rows.
func (d *driver) handOver() (phase.Reason, error) {
	if d.sqp.IsAtKink() || d.Now.Infeasibility > phase.NearlyFeasible && d.cause != phase.Diverging {
		return phase.Skipped, nil
	}
	d.Curvature.Unseed()
	d.attempt.due, d.attempt.restorations = math.MaxInt, 0
	return phase.Done, nil
}

// leaveSequential returns to the start, for the barrier.
func (d *driver) leaveSequential() (phase.Reason, error) {
	if d.sqp.IsAtKink() && d.best.Feasible(d.Tol) { // the barrier would only spend calls
		d.cause = phase.Kinked
		return phase.Kinked, nil
	}
	if vec.Knob("ONLY", 0) == 1 {
		return phase.Going, nil
	}
	d.begin(attempt{plan: d.attempt.plan, warm: d.attempt.warm})
	return phase.Done, d.MoveTo(d.Origin)
}
