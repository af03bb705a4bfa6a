package solver

import (
	"errors"
	"math"
)

// dampedStep finds a step that fits the radius, by Newton's method on 1/‖D·dx‖ as a function of ξ.
// move receives it, cut back to the bounds.
func (r *run) dampedStep() error {
	f := &r.fitting
	low, high := 0.0, math.Inf(1)
	if f.damping /= 10; f.damping < f.leastDamping {
		f.damping = f.leastDamping
	}
	for attempt := 0; f.damping < largestShift && attempt < 60; attempt++ {
		length, rate, err := r.solveDamped()
		switch {
		case errors.Is(err, errSingular) && f.curved:
			f.curved = false
			continue
		case errors.Is(err, errSingular):
			if low, f.damping = f.damping, 100*f.damping; !f.curved {
				f.leastDamping = f.damping
			}
			continue
		case err != nil:
			return err
		}
		short := length < f.radius/radiusBand && f.damping > f.leastDamping && attempt < 6
		if length <= radiusBand*f.radius && !short {
			r.cutToBounds()
			return nil
		}
		if short {
			high = f.damping
		} else {
			low = f.damping
		}
		if f.damping += rate * (length/f.radius - 1); low > 0 && !(f.damping > low && f.damping < high) {
			f.damping = min(math.Sqrt(low*high), 100*low)
		}
		f.damping = larger(f.damping, f.leastDamping)
	}
	return errSingular
}

// solveDamped computes the step for the present ξ. It returns ‖D·dx‖ and, if that misses the radius,
// the rise in ξ that would halve it.
func (r *run) solveDamped() (length, rate float64, err error) {
	f := &r.fitting
	if !f.curved {
		clear(r.hessianValues)
	}
	clear(r.rhs)
	for j := range r.n {
		r.primalDiagonal[j] = f.damping*f.column(j) + r.stiffness[j]
		r.rhs[j] = -r.dual[j]
	}
	for i, y := range r.lambda {
		if r.dualDiagonal[i] = r.delta[i]; y == 0 && r.hasSlack(i) {
			r.dualDiagonal[i] = ignoredRow
		}
	}
	for round := 0; round == 0 || round <= maxHoldRounds && len(r.limits) > 0 && r.holdAtLimits(); round++ {
		if err = r.poll(); err == nil {
			err = r.factorize()
		}
		if err == nil {
			err = r.solveSystem(stepAccuracy)
		}
		if err != nil {
			return 0, 0, err
		}
	}
	r.shift = f.damping
	copy(r.step.v, r.solution[:r.n])
	for i := range r.m {
		r.step.y[i] = -r.solution[r.n+i]
	}
	length = r.fitNorm(r.step.v)
	if length <= radiusBand*f.radius && (f.damping <= f.leastDamping || length >= f.radius/radiusBand) || length == 0 {
		return length, 0, nil
	}
	clear(r.rhs)
	for j := range r.n {
		r.rhs[j] = f.column(j) * r.step.v[j] / length
	}
	if err = r.solveSystem(roughAccuracy); err != nil {
		return 0, 0, err
	}
	for j := range r.n {
		rate += r.rhs[j] * r.solution[j]
	}
	return length, 1 / rate, nil
}

// holdAtLimits changes the system so that it sees the limits that solution would cross, and reports
// whether there were any. Such a row joins the fit, and such a variable is tied to a point near its bound.
func (r *run) holdAtLimits() (found bool) {
	const tie = 1e8
	share := r.fitShare()
	for j, x := range r.at.X {
		dx, stiffness := r.solution[j], tie*r.fitting.column(j)
		if held := clamp(dx, share*(r.lower[j]-x), share*(r.upper[j]-x)); held != dx && r.primalDiagonal[j] < stiffness {
			r.primalDiagonal[j] += stiffness
			r.rhs[j] += stiffness * held
			found = true
		}
	}
	for i, delta := range r.delta {
		if r.dualDiagonal[i] == delta {
			continue
		}
		moved := r.rowProduct(r.at.J, i, r.solution)
		if excess := r.excess(r.at.C[i]+moved, i); excess != 0 {
			r.dualDiagonal[i], r.rhs[r.n+i], found = delta, moved-excess, true
		}
	}
	return found
}

// fitShare is the share of the gap to a bound that a step may use.
func (r *run) fitShare() float64 {
	if r.hasObjective {
		return boundaryFraction
	}
	return 1 - clamp(r.now.error(), 1e-8, 1-boundaryFraction)
}

func (r *run) cutToBounds() {
	share := r.fitShare()
	for j, x := range r.at.X {
		r.move.v[j] = clamp(r.step.v[j], share*(r.lower[j]-x), share*(r.upper[j]-x))
	}
}
