package solver

import "math"

// beginWarm continues from the user's earlier solution, and reports whether that has solved the problem.
func (r *run) beginWarm() (solved bool, err error) {
	scale := &r.model.Scale
	known := func(values []float64, k int) float64 {
		if values == nil || !finite(values[k]) {
			return 0
		}
		return clamp(values[k]*scale.F, -1e100, 1e100)
	}
	z := r.fitting.columns // no fit is running
	recall := func() {
		for i, row := range scale.Row {
			r.at.y[i] = known(r.start.Multipliers, i) / row
		}
		for j, variable := range scale.Variable {
			z[j] = known(r.start.BoundMultipliers, j) * variable
		}
	}
	if recall(); len(r.limits) > 0 && r.options.Method == MALM {
		if solved, err = r.solveByActiveSet(z); solved || err != nil {
			return solved, err
		}
		if err = r.returnTo(r.origin); err != nil {
			return false, err
		}
		recall()
	}
	copy(r.scratch, z)
	return false, r.beginNear(r.scratch, min(r.start.OmegaTilde, firstOmegaTilde), r.start.Barrier*scale.F)
}

func (r *run) beginFromFit() error {
	for j, z := range r.dual {
		if r.scratch[j] = 0; r.room(j, r.at.X[j], z) < push {
			r.scratch[j] = z
		}
	}
	return r.beginNear(r.scratch, 0, 0)
}

// beginNear continues from a point that is close to a solution, with its y and with the z of its
// variables at the start of multipliers. Gaps and multipliers are opened up in proportion to the
// residual, so that limits can still become active or inactive.
func (r *run) beginNear(multipliers []float64, omegaTilde, mu float64) error {
	r.parameters = parameters{lambda: r.lambda, floor: r.startingFloor(), outerError: math.Inf(1), omegaTilde: omegaTilde}
	r.shift, r.lastShift, r.indefinite = 0, 0, false
	p := r.at
	for i, c := range p.C {
		p.s[i] = clamp(c+r.omega[i]*p.y[i], r.lower[r.n+i], r.upper[r.n+i])
	}
	if clear(r.lambda); r.options.Method != Penalty {
		copy(r.lambda, p.y)
	}
	copy(multipliers[r.n:], p.y)
	for k, l := range r.limits {
		p.z[k] = larger(0, l.sign*multipliers[l.index])
	}
	r.assess()
	if len(r.limits) == 0 {
		return nil
	}
	residual := r.subproblemResidual()
	r.mu = clamp(max(mu, residual/100), r.leastBarrier(), firstBarrier)
	for k, l := range r.limits {
		wanted := min(r.mu/max(p.z[k], math.Sqrt(r.mu)), push*(r.upper[l.index]-r.lower[l.index]))
		if l.sign*(p.v[l.index]-l.value) < wanted {
			p.v[l.index] = l.value + l.sign*wanted
		}
		p.gap[k] = l.gapAt(p.v, wanted)
		p.z[k] = max(p.z[k], r.mu/p.gap[k])
	}
	if err := r.evaluate(); err != nil {
		return err
	}
	r.assess()
	return nil
}
