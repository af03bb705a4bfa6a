package solver

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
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

var (
	// maxRescues bounds how often one attempt restores the rows.
	maxRescues = 12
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
	for k, plan := range plans {
		r.plan = plan
		if k > 0 && (r.hopeless || r.blurred || r.best.passable(r.options.Tol) || r.frozen || r.m == 0 && !plan.userUnits) {
			continue
		}
		if err := r.prepare(k == 0); k > 0 && errors.Is(err, ErrUndefined) {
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
		if _, err := r.fit(scaledAim, func() bool { return r.now.infeasibility <= tune.feasibleTo }); err != nil {
			return going, err
		}
		r.due = noLimit
		if err := r.moveInside(push * tune.feasiblePush); err != nil {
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
			if stalls++; stalls > int(tune.stalls) || r.best.passable(r.options.Tol) || r.blurred {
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
	share, goal, mu := math.Pow(tune.restoreGain, float64(rescues)), -1.0, r.mu
	if r.rowsAreLinear() || maxAbs(r.at.X) >= divergence {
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
	mu := clamp(max(tune.resumeMu*r.mu, r.now.infeasibility*tune.resumeShare), r.leastBarrier(), firstBarrier)
	distance := min(push, mu*tune.resumePush)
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

// rowsAreLinear reports whether the Jacobian is what it was at the start. The violation is then convex,
// and no other attempt can do better.
func (r *run) rowsAreLinear() bool {
	return r.result.Steps > 0 && math.Abs(r.jacobianDigest()-r.firstDigest) <= 1e3*r.model.DerivativeNoise()*math.Abs(r.firstDigest) &&
		!floats.EqualApprox(r.at.X, r.origin, push)
}

func (r *run) jacobianDigest() (digest float64) {
	for k, value := range r.at.J {
		digest += math.Abs(value) * float64(16+k%15)
	}
	return digest
}

// searchNearby looks for a feasible point from a few starts around the user's, ever further away.
// The violation can have local minima, and so can be reported too early.
func (r *run) searchNearby() error {
	for k, distance := range []float64{0.1, 0.5, 1} {
		if r.hopeless || r.best.infeasibility <= looseTol {
			break
		}
		scatter(r.at.X, uint64(k))
		for j, x := range r.origin {
			r.at.X[j] = inside(x+distance*(1+math.Abs(x))*r.at.X[j], r.lower[j], r.upper[j], push)
		}
		r.due = r.result.Steps + troubledSteps/4
		err := r.evaluate()
		if err == nil {
			_, err = r.fit(scaledAim, func() bool { return r.now.infeasibility <= r.options.Tol/100 })
		}
		if r.due = noLimit; err != nil && !errors.Is(err, errOverdue) && !errors.Is(err, ErrUndefined) {
			return err
		}
	}
	return nil
}

// explainFailure tells an infeasible problem from a stalled solve, by minimising the violation.
func (r *run) explainFailure() (outcome, error) {
	tol := max(r.options.Tol, looseTol)
	if r.best.passable(tol) {
		return solved, nil
	}
	if r.frozen || r.blurred {
		return stalled, nil
	}
	r.hasObjective = false
	if err := r.searchNearby(); err != nil {
		return going, err
	}
	r.hasObjective = true
	err := r.returnToBest()
	if errors.Is(err, ErrUndefined) { // a simulation may fail where it once ran
		err = r.returnTo(r.origin)
	}
	if err != nil {
		return going, err
	}
	if r.best.infeasibility > tol {
		r.hasObjective = false
		end, err := r.fit(userAim, func() bool { return r.now.infeasibility <= r.options.Tol })
		if r.hasObjective = true; err != nil {
			return going, err
		}
		if r.now.infeasibility > tol {
			if r.keep(); end == minimal && !r.rowsHoldToRounding() {
				return infeasible, nil
			}
			return stalled, nil
		}
	}
	if r.options.Method == MALM {
		r.plan.pace = eager
	}
	if err := r.moveInside(push * tune.feasiblePush); err != nil {
		return going, err
	}
	end, err := r.attempt(false, math.MaxInt32)
	if end != solved && end != unbounded {
		if end = stalled; r.best.passable(tol) {
			end = solved
		}
	}
	return end, err
}
