package solver

import (
	"errors"
	"math"
)

// Near a solution the active limits are almost known, and a barrier would only blur them. So a warm
// start first tries the primal-dual active-set method: Newton steps with the active limits as equalities,
// after each of which a limit that was crossed joins, and one whose multiplier has the wrong sign leaves.

const (
	maxActiveSetSteps = 8
	// heldStiffness ties a variable to its bound.
	heldStiffness = 1e30
	// setback is the growth of the error, over the least so far, at which the method is abandoned.
	setback = 1e3
)

// solveByActiveSet reports whether it has solved the problem. It starts from the current x and y, and
// from the variables' z. Otherwise it stops wherever it is.
func (r *run) solveByActiveSet(z []float64) (bool, error) {
	r.parameters = parameters{lambda: r.lambda, floor: r.startingFloor()}
	for j, x := range r.at.X {
		if r.stiffness[j] = 0; r.room(j, x, z[j]) < math.Abs(z[j]) {
			r.stiffness[j] = math.Copysign(heldStiffness, z[j])
		}
	}
	r.assess()
	least := math.Inf(1)
	for range maxActiveSetSteps {
		if err := r.mayStep(); err != nil {
			return false, err
		}
		if err := r.activeSetStep(); errors.Is(err, errSingular) || errors.Is(err, ErrUndefined) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		r.advance()
		r.assess()
		if err := r.record(1); err != nil {
			return false, err
		}
		if r.model.Coarse() && r.now.error() <= sharpenAt {
			if err := r.sharpen(); err != nil {
				return false, err
			}
		}
		// Convergence is quadratic, so a step of this size leaves an error of about tol.
		if r.now.error() <= r.options.Tol && r.stepSize() <= 10*math.Sqrt(r.options.Tol) {
			return true, nil
		}
		if least = min(least, r.now.error()); r.now.error() > setback*least {
			break
		}
		r.updateHeld()
	}
	return false, nil
}

// activeSetStep evaluates the trial point. stiffness marks the variables that are held, with the sign of their z.
func (r *run) activeSetStep() error {
	p, q := r.at, r.trial
	if known, err := r.trueHessian(1, p.y); err != nil {
		return err
	} else if !known {
		return errSingular
	}
	held := func(j int) float64 {
		if r.stiffness[j] > 0 {
			return r.lower[j]
		}
		return r.upper[j]
	}
	for j, x := range p.X {
		if r.primalDiagonal[j], r.rhs[j] = math.Abs(r.stiffness[j]), -r.dual[j]; r.stiffness[j] != 0 {
			r.rhs[j] += heldStiffness * (held(j) - x)
		}
	}
	for i, y := range p.y {
		shifted := p.C[i] + r.omega[i]*y
		if limit := clamp(shifted-y, r.lower[r.n+i], r.upper[r.n+i]); limit != shifted-y || !r.hasSlack(i) {
			r.dualDiagonal[i], r.rhs[r.n+i] = r.omega[i]+r.omegaTildeOf(i), limit-shifted
		} else {
			r.dualDiagonal[i], r.rhs[r.n+i] = heldStiffness, -heldStiffness*y
		}
	}
	err := r.factorize()
	if err == nil {
		err = r.solveSystem(stepAccuracy)
	}
	if err != nil {
		return err
	}
	copy(r.step.v, r.solution[:r.n])
	if r.stepSize() > 1 {
		return errSingular
	}
	for j, x := range p.X {
		if q.X[j] = clamp(x+r.step.v[j], r.lower[j], r.upper[j]); r.stiffness[j] != 0 {
			q.X[j] = held(j)
		}
	}
	for i, y := range p.y {
		if q.y[i] = y - r.solution[r.n+i]; r.dualDiagonal[i] == heldStiffness {
			q.y[i] = 0
		}
	}
	if err := r.model.RowValues(&q.Point); err != nil {
		return err
	}
	return r.completeTrial()
}

func (r *run) updateHeld() {
	for j, x := range r.at.X {
		switch {
		case r.stiffness[j] != 0:
			if r.stiffness[j]*r.dual[j] < 0 {
				r.stiffness[j] = 0
			}
		case x == r.lower[j] && r.step.v[j] < 0:
			r.stiffness[j] = heldStiffness
		case x == r.upper[j] && r.step.v[j] > 0:
			r.stiffness[j] = -heldStiffness
		}
	}
}
