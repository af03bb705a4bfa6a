package driver

import (
	"errors"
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

// plan is one way to attempt a problem. Where one fails on a hard problem, another often succeeds.
type plan struct {
	setting malm.Setting
	// root tries Newton's method on equations, and nothing else if they are. On other problems it lets SQP begin.
	root bool
	// userUnits leaves the variables unscaled. cautious restores the rows first, and then keeps close to them.
	userUnits, cautious bool
}

var plans = [...][]plan{
	malm.Newton:  {{root: true}, {userUnits: true, cautious: true}, {setting: malm.Paper}},
	malm.Paper:   {{setting: malm.Paper}},
	malm.Penalty: {{setting: malm.Penalty}},
}

// rootPlans follow when Newton's method has failed on equations. It is cheap, and so gets a second chance.
var rootPlans = append([]plan{{root: true, userUnits: true}, {}}, plans[malm.Newton][1:]...)

// attempt is all that the stages remember of the present attempt.
type attempt struct {
	plan
	// warm says that it begins from the user's multipliers, and last that none follows it.
	warm, last bool
	// brief lets SQP go on only while it converges at once.
	brief bool
	// onBounds says that it began from an x0 that the barrier would have moved inside.
	onBounds bool
	// due is the number of steps at which it is given up.
	due                             int
	restorations, restarts, escapes int
	// saddle is the value at the last point that was left along negative curvature.
	saddle float64
}

const (
	maxRestorations, maxRestarts = 12, 2
	// restoredShare is the share of the squared violation that the first restoration may leave. Each later one goes deeper.
	restoredShare = 0.25
	// gentlePush takes a feasible point off its bounds without losing much of its feasibility.
	gentlePush = nlp.BoundPush / 10
	// An attempt makes way for the next one troubledSteps after its first restoration.
	troubledSteps = 500
	// The user's scales make way for the method's own if they have not led to a feasible point in givenScaleSteps.
	givenScaleSteps = 100
)

func (d *driver) begin(a attempt) {
	a.due, a.saddle = math.MaxInt, math.Inf(1)
	d.attempt = a
	d.method.Begin(a.setting, a.cautious)
	d.Curvature.Begin()
	clear(d.Travel)
}

// onGivenScales reports whether the first attempt is running with scales from the user. Flowsheets come with
// factors that were chosen for other solvers, or left at their defaults, so later attempts do without.
func (d *driver) onGivenScales() bool {
	return (d.Given.XScale != nil || d.Given.RowScale != nil) && d.options.Setting == malm.Newton && !d.attempt.last
}

// nextAttempt returns to x0 in the user's units, and chooses the method's anew.
func (d *driver) nextAttempt() (phase.Reason, error) {
	if d.attempt != (attempt{}) && d.onGivenScales() {
		d.Given.XScale, d.Given.RowScale, d.Given.ObjectiveScale, d.plans = nil, nil, 0, plans[malm.Newton]
	}
	// The paper's updates differ only with rows, and are no better at meeting them than the fits that have failed.
	if len(d.plans) == 0 || d.attempt.cautious && (d.M == 0 || !d.best.Feasible(d.Tol)) {
		return phase.Exhausted, nil
	}
	first := d.attempt == attempt{}
	if !first && d.Noisy() && d.best.Feasible(d.Tol) { // another attempt would meet the same noise
		return phase.Exhausted, nil
	}
	d.begin(attempt{plan: d.plans[0], warm: first && d.given.isWarm()})
	d.plans = d.plans[1:]
	from := nlp.Start{Work: d.Curvature.Values, X: d.given.X, Push: nlp.BoundPush, UserUnits: d.attempt.userUnits,
		Warm: d.attempt.warm, Check: first && d.options.CheckDerivatives}
	if d.given.isWarm() {
		from.Push = 1e-14 // a function may be undefined on the bound itself
	}
	if d.Place(d.At, from); first {
		copy(d.best.X, d.At.X)
		if placed, err := d.placeForSequential(from); placed || err != nil {
			return phase.Done, err
		}
	}
	err := d.Normalise(d.At, d.Trial, from)
	if !first && errors.Is(err, nlp.ErrUndefined) { // a simulation may fail where it once ran
		return phase.Skipped, nil
	}
	return phase.Done, err
}

func (d *driver) fitsApply() bool {
	return d.Constant && d.attempt.setting == malm.Newton && d.M > 0
}

// findRoot tries Newton's method on hard rows, if f seems constant.
func (d *driver) findRoot() (phase.Reason, error) {
	if !d.attempt.root || !d.fitsApply() || d.SoftRows > 0 || d.M > d.N {
		return phase.Skipped, nil
	}
	if !d.attempt.userUnits {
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
	case !d.attempt.userUnits:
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
	d.attempt.due = d.steps + 2*troubledSteps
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
	d.attempt.due = d.steps + 2*troubledSteps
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
	if !d.attempt.warm {
		return phase.Done, d.method.StartCold()
	}
	d.recall(d.given.Multipliers, d.given.BoundMultipliers)
	return phase.Done, d.method.StartNear(d.z, d.given.OmegaTilde, d.given.Barrier*d.Scale.F)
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
	if a.restorations == 1 && !a.last {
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
			d.At.X[j] = nlp.Inside(x+distance*(1+math.Abs(x))*d.At.X[j], d.Lower[j], d.Upper[j], nlp.BoundPush)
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
	reason, err := d.fit.Run(fit.Task{Rows: fit.UserViolation, Infeasibility: d.Tol})
	if d.Now.Feasible(d.Tol) {
		return phase.Done, err
	}
	return reason, err
}

// lastAttempt iterates from a feasible point.
func (d *driver) lastAttempt() (phase.Reason, error) {
	if err := d.MoveInside(gentlePush); err != nil {
		return phase.Going, err
	}
	return phase.Done, d.method.StartCold()
}

func (d *driver) certifySolution() (phase.Reason, error)   { return d.certify(optimality.Solution) }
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
