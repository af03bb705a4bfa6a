package solver

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
)

// rowsAreLinear reports whether the Jacobian is what it was at the start. The violation is then convex,
// and no other attempt can do better.
func (r *run) rowsAreLinear() bool {
	return r.result.Steps > 0 && math.Abs(digest(r.at.J)-r.firstDigest) <= 1e3*r.model.DerivativeNoise()*math.Abs(r.firstDigest) &&
		!floats.EqualApprox(r.at.X, r.origin, push)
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
	if err := r.moveInside(gentlePush); err != nil {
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
