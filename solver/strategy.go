package solver

import "errors"

// maxRescues bounds how often one attempt restores the rows or starts its parameters afresh.
var maxRescues = 12

// solve chooses the phases. An error ends it at once.
func (r *run) solve() (outcome, error) {
	if err := r.prepare(); err != nil {
		return going, err
	}
	r.firstValue, r.hasObjective = r.at.F, true
	if r.model.Constant && r.options.Method == MALM && r.m > 0 {
		if end, err := r.solveWithoutObjective(); end != going || err != nil {
			return end, err
		}
	}
	end, err := r.attempt(r.firstPace(), r.isWarm())
	if err != nil || end == solved || end == unbounded {
		return end, err
	}
	if r.options.Method == MALM && !r.best.passable(r.options.Tol) && r.m > 0 && tune.second > 0 {
		if err := r.returnTo(r.origin); err != nil {
			return going, err
		}
		if again, err := r.attempt(steady, false); err != nil || again == solved || again == unbounded {
			return again, err
		}
	}
	return r.explainFailure()
}

func (r *run) firstPace() pace {
	if r.options.Method == MALM {
		return eager
	}
	return steady
}

// attempt iterates from the current x, and comes to the rescue when the iteration gets stuck.
func (r *run) attempt(pace pace, warm bool) (end outcome, err error) {
	if warm {
		err = r.beginWarm()
	} else {
		err = r.begin(pace, firstBarrier, push)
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
			if restored, err := r.restore(); err != nil || !restored {
				return infeasible, err
			}
		case stalled:
			if stalls++; stalls > int(tune.stalls) || r.best.passable(r.options.Tol) {
				return stalled, nil
			}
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
func (r *run) restore() (bool, error) {
	goal, mu := 0.0, r.mu
	end, err := r.fit(scaledAim, func() bool {
		if goal == 0 {
			goal = tune.restoreGain * r.fitting.value
		}
		return r.fitting.value <= goal || r.now.infeasibility <= r.options.Tol
	})
	if err != nil || end != reached && r.now.infeasibility > looseTol {
		return false, err
	}
	r.mu = mu
	return true, r.resume()
}

// resume starts the multipliers and parameters afresh at the current x.
func (r *run) resume() error {
	mu := clamp(max(tune.resumeMu*r.mu, r.now.infeasibility*tune.resumeShare), r.leastBarrier(), firstBarrier)
	distance, moved := min(push, mu*tune.resumePush), false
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
	return r.begin(r.pace, mu, distance)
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
	if r.softRows == 0 {
		_, err := r.fit(scaledAim, func() bool { return !r.model.Constant || r.now.error() <= tol/100 })
		if err == nil && r.model.Constant && r.now.passable(tol) {
			r.confirm()
			return solved, nil
		}
		if err == nil {
			err = r.returnTo(r.origin)
		}
		return going, err
	}
	if r.hardRows > 0 {
		return going, nil
	}
	end, err := r.fit(softAim, func() bool { return !r.model.Constant })
	if err != nil || end != minimal {
		return going, err
	}
	if r.now.userError > tol {
		// The y of the last step is within rounding of −e/ω, and unlike it leaves no dual residual.
		for i, dy := range r.step.y {
			r.at.y[i] += dy
		}
		r.assess()
	}
	if r.now.userError > max(tol, looseTol) {
		return going, nil
	}
	r.now.scaledError = 0 // the fit's own test does not depend on units
	r.confirm()
	return solved, nil
}

// explainFailure tells an infeasible problem from a stalled solve, by minimising the violation.
func (r *run) explainFailure() (outcome, error) {
	tol := max(r.options.Tol, looseTol)
	if r.best.passable(tol) {
		return solved, nil
	}
	if r.best.infeasibility <= tol {
		return stalled, nil
	}
	if err := r.returnToBest(); err != nil {
		return going, err
	}
	r.hasObjective = false
	end, err := r.fit(userAim, func() bool { return r.now.infeasibility <= r.options.Tol })
	if r.hasObjective = true; err != nil {
		return going, err
	}
	if r.now.infeasibility > tol {
		if r.keep(); end == minimal {
			return infeasible, nil
		}
		return stalled, nil
	}
	if err = r.resume(); err == nil {
		var again outcome
		if again, err = r.attempt(r.firstPace(), false); again == solved || again == unbounded {
			return again, err
		}
	}
	return stalled, err
}
