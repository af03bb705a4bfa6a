package driver

import (
	"errors"
	"math"

	"malm/solver/internal/fit"
	"malm/solver/internal/nlp"
	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// These stages follow an attempt that has failed.

// giveUp drops the remaining attempts, which would meet the same limit of precision.
func (d *driver) giveUp() (phase.Reason, error) {
	d.plans, d.attempt.last = nil, true
	// Among noisy values the lowest is the luckiest, and the slopes are a better guide.
	if d.Noisy() && optimality.RowsHoldToRounding(&d.Problem, d.At) &&
		(!d.best.Feasible(d.Tol) || d.Now.Value() <= d.best.Value()+4*d.LagrangianNoise()/d.Scale.F) {
		d.keep(optimality.Nothing)
	}
	return phase.Done, nil
}

func (d *driver) bestIsUnreviewed() bool { return d.best.Acceptable(d.Tol) && d.best.step > d.reviewed }

// reviewBest returns to the best point, if that met the first-order conditions on the way.
func (d *driver) reviewBest() (phase.Reason, error) {
	if d.attempt.due = math.MaxInt; !d.bestIsUnreviewed() {
		return phase.Skipped, nil
	}
	d.reviewed = d.steps
	if err := d.returnToBest(); err != nil {
		return phase.Skipped, phase.IgnoreUndefined(err)
	}
	return phase.Stationary, nil
}

// searchNearby looks for a feasible point from a few starts around the user's, ever further away.
// The violation can have local minima, and so can be reported too early.
func (d *driver) searchNearby() (phase.Reason, error) {
	if d.attempt.last {
		return phase.Exhausted, nil
	}
	for k, distance := range [...]float64{0.1, 0.5, 1} {
		if d.best.Feasible(d.Tol) {
			break
		}
		vec.Scatter(d.At.X, uint64(k))
		for j, x := range d.Origin {
			d.At.X[j] = nlp.Inside(x+distance*d.Size(j, x)*d.At.X[j], d.Lower[j], d.Upper[j], nlp.BoundPush)
		}
		d.attempt.due = d.steps + troubledSteps/4
		err := d.Evaluate(d.At)
		if err == nil {
			_, err = d.fit.Run(fit.Task{Rows: fit.Violation, Infeasibility: d.Tol / 100})
		}
		if err = phase.IgnoreUndefined(err); err != nil && !errors.Is(err, errOverdue) {
			return phase.Going, err
		}
	}
	return phase.Done, nil
}

// leastViolation tells an infeasible problem from a stalled solve, by minimising the violation from the best point.
func (d *driver) leastViolation() (phase.Reason, error) {
	d.plans = nil
	d.begin(attempt{plan: plans[d.options.Setting][0], last: true})
	err := d.returnToBest()
	if errors.Is(err, nlp.ErrUndefined) {
		err = d.MoveTo(d.Origin)
	}
	if err != nil || d.best.Feasible(d.Tol) {
		return phase.Done, err
	}
	d.attempt.due = d.steps + fitSteps
	reason, err := d.fit.Run(fit.Task{Rows: fit.UserViolation, Infeasibility: d.Tol})
	if d.Now.Feasible(d.Tol) {
		return phase.Done, err
	}
	return reason, err
}

// lastAttempt iterates from a feasible point.
func (d *driver) lastAttempt() (phase.Reason, error) {
	d.attempt.due = math.MaxInt
	if err := d.MoveInside(gentlePush); err != nil {
		return phase.Going, err
	}
	return phase.Done, d.method.StartCold()
}
