package driver

import (
	"errors"
	"math"

	"malm/solver/internal/malm"
	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
)

// plan is one way to attempt a problem. Where one fails on a hard problem, another often succeeds.
type plan struct {
	setting malm.Setting
	// root tries Newton's method on equations, and nothing else if they are. On other problems it lets SQP begin.
	root  bool
	units nlp.Units
	// cautious restores the rows first, and then keeps close to them.
	cautious bool
}

var plans = [...][]plan{
	malm.Newton:  {{root: true}, {units: nlp.StartUnits}, {units: nlp.UserUnits, cautious: true}, {setting: malm.Paper}},
	malm.Paper:   {{setting: malm.Paper}},
	malm.Penalty: {{setting: malm.Penalty}},
}

// rootPlans follow when Newton's method has failed on equations. It is cheap, and so gets a second chance.
var rootPlans = append([]plan{{root: true, units: nlp.UserUnits}, {}}, plans[malm.Newton][1:]...)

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
	// An attempt is given up troubledSteps after its first restoration, or after it has fallen back on the paper's updates.
	troubledSteps = 500
	// A fit that has the whole problem to solve gets fitSteps.
	fitSteps = 2 * troubledSteps
	// The user's scales make way for the method's own if they have not led to a feasible point in givenScaleSteps.
	givenScaleSteps = 100
)

func (d *driver) begin(a attempt) {
	a.due, a.saddle = math.MaxInt, math.Inf(1)
	if a.setting != d.options.Setting {
		a.due = d.steps + troubledSteps
	}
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
	if d.plans[0].units == nlp.StartUnits && !d.Doubtful {
		d.plans = d.plans[1:]
	}
	d.begin(attempt{plan: d.plans[0], warm: first && d.given.IsWarm()})
	d.plans = d.plans[1:]
	from := nlp.Start{Work: d.Curvature.Values, X: d.given.X, Push: nlp.BoundPush, Units: d.attempt.units,
		Warm: d.attempt.warm, Check: first && d.options.CheckDerivatives}
	if d.given.IsWarm() {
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
