package driver

import (
	"math"
	"slices"

	"malm/solver/internal/fit"
	"malm/solver/internal/malm"
	"malm/solver/internal/nlp"
	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/root"
	"malm/solver/internal/saddle"
	"malm/solver/internal/vec"
)

func (d *driver) fitsApply() bool {
	return d.Constant && d.attempt.setting == malm.Newton && d.M > 0
}

// findRoot tries Newton's method on hard rows, if f seems constant.
func (d *driver) findRoot() (phase.Reason, error) {
	if !d.attempt.root || !d.fitsApply() || d.SoftRows > 0 || d.M > d.N {
		return phase.Skipped, nil
	}
	if d.attempt.units != nlp.UserUnits {
		if err := d.undoPush(); err != nil {
			return phase.Going, err
		}
	}
	_, err := root.Run(&d.State, d.z)
	if err == nil {
		err = d.ProbeConstant(d.At.X)
	}
	switch {
	case err != nil || d.Constant && d.Now.Error() <= d.Tol:
		return phase.Minimal, err
	case !d.Constant:
		return phase.Skipped, d.MoveInside(nlp.BoundPush)
	case d.Drowned():
		return phase.Noisy, nil
	case d.Now.Feasible(d.Tol): // the fit finishes what rounding or a singular root has left
		return phase.Skipped, nil
	case d.attempt.units != nlp.UserUnits:
		d.plans = rootPlans
	}
	return phase.Stalled, nil
}

// undoPush returns to x0 wherever that is inside the bounds. Without a barrier, a good start needs no room from them.
func (d *driver) undoPush() error {
	for j, x := range d.given.X {
		if d.Trial.X[j] = x / d.Scale.Variable[j]; !(d.Lower[j] < d.Trial.X[j] && d.Trial.X[j] < d.Upper[j]) {
			d.Trial.X[j] = d.At.X[j]
		}
	}
	if slices.Equal(d.Trial.X, d.At.X) {
		return nil
	}
	err := d.Evaluate(d.Trial)
	if err == nil {
		d.Advance()
	}
	return phase.IgnoreUndefined(err)
}

// solveEquations looks for a point that meets the rows, if they are hard and f seems constant.
func (d *driver) solveEquations() (phase.Reason, error) {
	if !d.fitsApply() || d.SoftRows > 0 {
		return phase.Skipped, nil
	}
	d.attempt.due = d.steps + fitSteps
	reason, err := d.fit.Run(fit.Task{Rows: fit.Violation, Infeasibility: d.Tol / 100, WhileConstant: true, Cautious: d.attempt.cautious})
	if err == nil {
		err = d.ProbeConstant(d.At.X)
	}
	switch {
	case err != nil:
		return phase.Going, err
	case d.Constant && d.Now.Acceptable(d.Tol):
		return phase.Minimal, nil
	case d.Constant && d.Drowned():
		return phase.Noisy, nil
	case d.Constant && reason == phase.Minimal && d.HardRowsAreLinear():
		return phase.Blocked, nil
	default:
		return phase.Stalled, d.MoveTo(d.Origin)
	}
}

// fitPenalty solves a least-squares problem, or comes close enough to its solution for the iteration to finish it.
func (d *driver) fitPenalty() (phase.Reason, error) {
	if !d.fitsApply() {
		return phase.Skipped, nil
	}
	d.attempt.due = d.steps + fitSteps
	reason, err := d.fit.Run(fit.Task{Rows: fit.Penalty, WhileConstant: true, Cautious: d.attempt.cautious})
	if err == nil {
		err = d.ProbeConstant(d.At.X)
	}
	switch {
	case err != nil || !d.Constant:
		return phase.Skipped, err
	case reason == phase.Noisy:
		return reason, nil
	case reason == phase.Minimal && d.HardRows == 0 && d.Now.Acceptable(d.Tol):
		return phase.Minimal, nil
	default:
		return phase.Stalled, nil
	}
}

// approachRows begins a cautious attempt.
func (d *driver) approachRows() (phase.Reason, error) {
	if !d.attempt.cautious || d.HardRows == 0 {
		return phase.Done, nil
	}
	d.attempt.due = d.steps + troubledSteps
	reason, err := d.fit.Run(fit.Task{Rows: fit.Violation, Infeasibility: phase.NearlyFeasible, Interior: true, Cautious: true})
	if err != nil || reason == phase.Minimal && !d.best.Feasible(d.Tol) {
		return phase.Exhausted, err
	}
	d.attempt.due = math.MaxInt
	return phase.Done, d.MoveInside(gentlePush)
}

func (d *driver) start() (phase.Reason, error) {
	if d.attempt.warm {
		d.recall(d.given.Multipliers, d.given.BoundMultipliers)
		return phase.Done, d.method.StartNear(d.z, d.given.OmegaTilde, d.given.Barrier*d.Scale.F)
	}
	if d.HardRows > 0 && !d.attempt.cautious && !d.Constant {
		if err := d.leaveBounds(); err != nil {
			return phase.Going, err
		}
	}
	return phase.Done, d.method.StartCold()
}

// leaveBounds moves the variables that x0 has on a bound well inside. Such a value is a default more often than a guess.
// Close to it the steps towards the rows jam, and the iteration settles in the nearest corner.
func (d *driver) leaveBounds() error {
	const distance, share = 1, 0.25
	for j, x := range d.At.X {
		low, high, given := d.Lower[j], d.Upper[j], d.given.X[j]/d.Scale.Variable[j]
		if d.Trial.X[j] = x; given <= low || given >= high {
			margin := min(distance, share*(high-low))
			d.Trial.X[j] = vec.Clamp(x, low+margin, high-margin)
		}
	}
	if slices.Equal(d.Trial.X, d.At.X) {
		return nil
	}
	err := d.Evaluate(d.Trial)
	if err == nil && nlp.ScaleSuits(d.Trial) {
		d.Advance()
	}
	return phase.IgnoreUndefined(err)
}

// startNear takes up the point and the multipliers that another phase has left.
func (d *driver) startNear() (phase.Reason, error) {
	for j, z := range d.Dual.Value {
		if d.z[j] = 0; d.Room(j, d.At.X[j], z) < nlp.BoundPush {
			d.z[j] = z
		}
	}
	return phase.Done, d.method.StartNear(d.z, 0, 0)
}

func (d *driver) iterate() (phase.Reason, error) {
	reason, err := d.method.Run()
	d.cause = reason
	return reason, err
}

// escape leaves a saddle, unless the last escape led no lower: its curvature was then that of multipliers which are not unique.
func (d *driver) escape() (phase.Reason, error) {
	value := d.Now.Value()
	if value+optimality.LooseTol*math.Abs(value) >= d.attempt.saddle {
		return phase.Minimal, nil
	}
	d.attempt.saddle = value
	d.attempt.escapes++
	return saddle.Escape(&d.State, d.z, uint64(d.attempt.escapes-1))
}

// restore reduces the violation of the hard rows by a fit.
func (d *driver) restore() (phase.Reason, error) {
	a := &d.attempt
	a.restorations++
	if a.restorations > maxRestorations {
		return phase.Exhausted, nil
	}
	if a.restorations == 1 {
		a.due = d.steps + troubledSteps
	}
	task := fit.Task{Rows: fit.Violation, Share: math.Pow(restoredShare, float64(a.restorations)), Infeasibility: d.Tol,
		Interior: true, Cautious: a.cautious}
	if d.HardRowsAreLinear() || d.method.HasEscaped() {
		task.Share = 0
	}
	reason, err := d.fit.Run(task)
	switch {
	case err != nil:
		return phase.Going, err
	case reason == phase.Done || optimality.RowsHoldToRounding(&d.Problem, d.At):
		return phase.Done, d.method.Restart(false)
	case d.HardRowsAreLinear() && !a.last: // no other attempt can do better
		return phase.Blocked, nil
	default:
		return phase.Stalled, nil
	}
}

// restart follows a stall with new multipliers, a new scale of f, and a better Hessian if there is one.
func (d *driver) restart() (phase.Reason, error) {
	d.attempt.restarts++
	if d.attempt.restarts > maxRestarts || d.bestIsUnreviewed() {
		return phase.Exhausted, nil
	}
	d.Curvature.PreferDifferences()
	return phase.Done, d.method.Restart(true)
}

func (d *driver) certifySolution() (phase.Reason, error) {
	if d.hasStrayed() {
		if err := d.returnToBest(); err != nil {
			return phase.Stalled, phase.IgnoreUndefined(err)
		}
	}
	return d.certify(optimality.Solution)
}

func (d *driver) certifyUnbounded() (phase.Reason, error)  { return d.certify(optimality.Unbounded) }
func (d *driver) certifyInfeasible() (phase.Reason, error) { return d.certify(optimality.Infeasible) }

// certify makes the current point the result, if the claim holds there.
func (d *driver) certify(claim optimality.Claim) (phase.Reason, error) {
	if !optimality.Certify(claim, &d.Problem, d.At, &d.Dual, d.Tol) {
		return phase.Stalled, nil
	}
	d.keep(claim)
	return phase.Done, nil
}
