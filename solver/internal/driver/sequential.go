package driver

import (
	"math"
	"slices"

	"malm/solver/internal/fit"
	"malm/solver/internal/hessian"
	"malm/solver/internal/malm"
	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// These stages run SQP. It has the first try at a problem where it is asked for, where calls are the cost, and
// after a warm start. If it fails, the barrier begins from the same start.

// Twice sequentialSteps, and as many again for each ten of the first forty variables, is what SQP gets before the
// barrier takes over. Without rows it gets as many as the largest problems.
const sequentialSteps = 200

// prefersSequential reports whether SQP is asked for, or the problem is small and has no second derivatives. Its calls
// are then the cost. A step of SQP takes more arithmetic than one of the barrier, but there are fewer.
func (d *driver) prefersSequential() bool {
	return d.options.Sequential || d.options.Setting == malm.Newton && d.Hessian == nil &&
		hessian.SourceOf(d.Given) == hessian.DenseSecant && vec.MaxAbs(d.Given.Omega) == 0
}

// placeForSequential begins the first attempt at x0 itself, where the current point has been pushed off the bounds.
// It leaves that point if the functions are undefined at x0, or f shows no slope.
func (d *driver) placeForSequential(pushed nlp.Start) (placed bool, err error) {
	if d.given.IsWarm() || d.Objective == nil || !d.prefersSequential() || slices.Equal(d.At.X, pushed.X) {
		return false, nil
	}
	given := pushed
	given.Push = 0
	d.Place(d.At, given)
	err = d.Normalise(d.At, d.Trial, given)
	if d.attempt.onBounds = err == nil && vec.MaxAbs(d.At.G) > 0; d.attempt.onBounds {
		return true, nil
	}
	d.Place(d.At, pushed)
	return false, phase.IgnoreUndefined(err)
}

func (d *driver) beginSequential() (phase.Reason, error) {
	a := &d.attempt
	wanted := d.prefersSequential() && (d.options.Sequential || !d.Constant)
	if !a.root || !wanted && (!a.warm || len(d.Limits) == 0 || d.Curvature.Limited != nil) {
		return phase.Skipped, nil
	}
	rounds := 6
	if d.M > 0 { // without rows, the barrier would only walk the same valley again
		rounds = min(2+d.N/10, rounds)
	}
	a.brief, a.due = !wanted, d.steps+rounds*sequentialSteps
	if d.recall(nil, nil); a.warm {
		d.recall(d.given.Multipliers, d.given.BoundMultipliers)
	}
	if a.warm && d.Curvature.IsSecant() {
		if d.Assess(); d.Now.Error() > d.Tol {
			return phase.Done, d.Curvature.Seed(d.At, d.Trial)
		}
	}
	return phase.Done, nil
}

func (d *driver) sequential() (phase.Reason, error) {
	reason, err := d.sqp.Run(d.z, d.attempt.brief)
	d.cause = reason
	clear(d.z) // a later run guesses its own
	return reason, err
}

// escapeSequential also leaves a start on a bound where a variable has neither slope nor curvature. The origin
// in a product of unknowns is such a point, and no minimiser.
func (d *driver) escapeSequential() (reason phase.Reason, err error) {
	defer clear(d.z)
	clear(d.Curvature.Values) // the escape may measure nothing, and an estimate does not count
	if reason, err = d.escape(); reason != phase.Minimal || err != nil || !d.attempt.onBounds {
		return reason, err
	}
	d.attempt.onBounds = false
	for j, x := range d.At.X {
		onBound := (x == d.Lower[j]) != (x == d.Upper[j])
		if onBound && x == d.Origin[j] && math.Abs(d.Dual.Value[j]) <= d.Tol+d.Dual.Error[j] && !(d.Curvature.Diagonal(j) > 0) {
			d.attempt.saddle = math.Inf(1)
			return phase.Done, d.MoveInside(nlp.BoundPush)
		}
	}
	return phase.Minimal, nil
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

// handOver lets the barrier go on from an x that runs away, since it can tell whether the problem is unbounded.
func (d *driver) handOver() (phase.Reason, error) {
	d.Curvature.Unseed()
	d.attempt.due, d.attempt.restorations = math.MaxInt, 0
	return phase.Done, nil
}

// leaveSequential returns to the start, for the barrier. It returns Skipped where that takes a new attempt.
func (d *driver) leaveSequential() (phase.Reason, error) {
	switch {
	case d.sqp.IsAtKink() && d.best.Feasible(d.Tol): // the barrier would only spend calls
		d.cause = phase.Kinked
		return phase.Kinked, nil
	case d.attempt.warm:
		d.begin(attempt{plan: d.attempt.plan, warm: true})
		return phase.Done, d.MoveTo(d.Origin)
	default:
		d.plans = append([]plan{{}}, d.plans...)
		return phase.Skipped, nil
	}
}
