package solver

import (
	"errors"
	"math"
)

// plan is one way to attempt a problem. Where one fails on a hard problem, another often succeeds.
type plan struct {
	pace pace
	// userUnits leaves the variables unscaled.
	userUnits bool
	// cautious restores the rows first, then keeps close to them, and takes no step on speculation.
	cautious bool
}

var malmPlans = []plan{{pace: eager}, {pace: eager, userUnits: true, cautious: true}, {pace: steady}}

const (
	// One attempt restores the rows at most maxRescues times, and resumes after at most maxStalls stalls.
	maxRescues, maxStalls = 12, 2
	// rescueShare is the share of the squared violation that the first rescue may leave. Each later one goes deeper.
	rescueShare = 0.25
	// nearlyFeasible is the violation from which a cautious attempt lets f in.
	nearlyFeasible = 1e-4
	// gentlePush takes a feasible point off its bounds without losing much of its feasibility.
	gentlePush = push / 10
	// An attempt that has needed a rescue makes way for the next after troubledSteps.
	troubledSteps = 500
)

// errOverdue ends an attempt that has used up its steps.
var errOverdue = errors.New("the attempt is overdue")

// solve chooses the phases. An error ends it at once.
func (r *run) solve() (outcome, error) {
	plans := malmPlans
	if r.options.Method != MALM {
		plans = []plan{{pace: steady}}
	}
	prepared := false
	for k, plan := range plans {
		r.plan, r.far = plan, 0
		if k > 0 && (r.hopeless || r.blurred || r.best.passable(r.options.Tol) || r.frozen || r.m == 0 && !plan.userUnits) {
			continue
		}
		err := r.prepare(k == 0)
		if prepared = err == nil; k > 0 && errors.Is(err, ErrUndefined) {
			continue
		} else if err != nil {
			return going, err
		}
		end, err := r.follow(k == 0)
		if r.due = noLimit; errors.Is(err, errOverdue) {
			continue
		}
		if err != nil || end == solved || end == unbounded {
			return end, err
		}
	}
	if !prepared { // the functions now fail at the start, which leaves no units to work in
		return stalled, nil
	}
	return r.explainFailure()
}

// follow carries out the plan from the start.
func (r *run) follow(first bool) (outcome, error) {
	if r.model.Constant && r.options.Method == MALM && r.m > 0 && r.plan.pace == eager {
		if end, err := r.solveWithoutObjective(); end != going || err != nil {
			return end, err
		}
	}
	if r.plan.cautious && r.hardRows > 0 {
		r.due = r.result.Steps + troubledSteps
		if _, err := r.fit(scaledAim, func() bool { return r.now.infeasibility <= nearlyFeasible }); err != nil {
			return going, err
		}
		r.due = noLimit
		if err := r.moveInside(gentlePush); err != nil {
			return going, err
		}
	}
	return r.attempt(first && r.isWarm(), troubledSteps)
}

// attempt iterates from the current x, and comes to the rescue when the iteration gets stuck.
func (r *run) attempt(warm bool, patience int) (end outcome, err error) {
	began := r.result.Steps
	if r.fitted {
		r.fitted, err = false, r.beginFromFit()
	} else if warm {
		var done bool
		if done, err = r.beginWarm(); done {
			r.confirm()
			return solved, nil
		}
	} else {
		err = r.begin(firstBarrier, push)
	}
	for rescues, stalls := 0, 0; err == nil; {
		if end, err = r.iterate(); err != nil {
			break
		}
		switch end {
		case solved:
			r.confirm()
			if moved, err := r.leaveSaddle(); err != nil || !moved {
				return solved, err
			}
		case blocked:
			if rescues++; rescues > maxRescues {
				return stalled, nil
			}
			r.due = began + patience
			if restored, err := r.restore(rescues); err != nil || !restored {
				r.hopeless = err == nil && r.rowsAreLinear()
				return infeasible, err
			}
		case stiff:
			r.plan.pace = steady
			err = r.begin(max(r.mu, r.leastBarrier()), min(push, r.mu))
		case stalled:
			if stalls++; stalls > maxStalls || r.best.passable(r.options.Tol) || r.blurred {
				return stalled, nil
			}
			r.rescaleObjective()
			r.differenced = r.canDifference()
			err = r.resume()
		default:
			return end, nil
		}
	}
	return going, err
}

// confirm marks the current point as the solution, unless an earlier solution is lower.
func (r *run) confirm() {
	r.now.confirmed = true
	if !r.best.confirmed || r.now.value() <= r.best.value() {
		r.keep()
	}
}

// restore reduces the violation of the hard rows by a fit, and prepares to iterate from there.
func (r *run) restore(rescues int) (bool, error) {
	share, goal, mu := math.Pow(rescueShare, float64(rescues)), -1.0, r.mu
	if r.rowsAreLinear() || r.hasEscaped() {
		share = 0
	}
	end, err := r.fit(scaledAim, func() bool {
		if goal < 0 {
			goal = share * r.fitting.value
		}
		return r.fitting.value <= goal || r.now.infeasibility <= r.options.Tol
	})
	if err != nil || end != reached && !r.rowsHoldToRounding() {
		return false, err
	}
	r.mu = mu
	return true, r.resume()
}

// resume starts the multipliers and parameters afresh at the current x.
func (r *run) resume() error {
	mu := clamp(max(r.mu, r.now.infeasibility/10), r.leastBarrier(), firstBarrier)
	distance := min(push, mu)
	if err := r.moveInside(distance); err != nil {
		return err
	}
	return r.begin(mu, distance)
}

// moveInside takes x a relative distance from its bounds, if the functions are defined there.
func (r *run) moveInside(distance float64) error {
	moved := false
	for j, x := range r.at.X {
		r.trial.X[j] = inside(x, r.lower[j], r.upper[j], distance)
		moved = moved || r.trial.X[j] != x
	}
	if moved {
		err := r.model.RowValues(&r.trial.Point)
		if err == nil {
			err = r.completeTrial()
		}
		if err == nil {
			r.advance()
		} else if !errors.Is(err, ErrUndefined) {
			return err
		}
	}
	return nil
}

func (r *run) returnTo(x []float64) error {
	copy(r.at.X, x)
	return r.evaluate()
}

// returnToBest makes the point in the result the current one.
func (r *run) returnToBest() error {
	for j, scale := range r.model.Scale.Variable {
		r.at.X[j] = r.result.X[j] / scale
	}
	return r.evaluate()
}

// solveWithoutObjective solves a fit or a system of equations. If that does not settle the matter, or
// f turns out not to be constant, it returns going, with the current point where the iteration should begin.
func (r *run) solveWithoutObjective() (outcome, error) {
	r.hasObjective = false
	defer func() { r.hasObjective = true }()
	tol := r.options.Tol
	if !r.plan.cautious {
		r.due = r.result.Steps + 2*troubledSteps
	}
	if r.softRows == 0 {
		end, err := r.fit(scaledAim, func() bool { return !r.model.Constant || r.now.error() <= tol/100 })
		if err == nil && r.model.Constant && r.now.passable(tol) {
			r.confirm()
			return solved, nil
		}
		if r.hopeless = err == nil && r.model.Constant && end == minimal && r.rowsAreLinear(); r.hopeless {
			return infeasible, nil
		}
		if err == nil {
			err = r.returnTo(r.origin)
		}
		return going, err
	}
	end, err := r.fit(softAim, func() bool { return !r.model.Constant })
	if r.fitted = r.model.Constant && err == nil; err != nil || end != minimal || r.hardRows > 0 {
		return going, err
	}
	if r.now.userError > tol {
		// The y of the last step is within rounding of −e/ω, and unlike it leaves no dual residual.
		for i, dy := range r.step.y {
			r.at.y[i] += dy
		}
		r.assess()
	}
	if r.now.lenientError > max(tol, looseTol) {
		return going, nil
	}
	r.now.scaledError = 0 // the fit's own test does not depend on units
	r.confirm()
	return solved, nil
}
