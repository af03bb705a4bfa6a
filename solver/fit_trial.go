package solver

import (
	"errors"
	"math"
)

// promisedDecrease is the fall in Φ that the model predicts for move.
func (r *run) promisedDecrease() float64 {
	decrease := r.linearDecrease(r.at, r.move.v)
	if r.fitting.curved {
		decrease -= r.hessianProduct(r.move.v) / 2
	}
	return decrease
}

// linearDecrease is the fall in Φ from p along dx if the rows were linear.
func (r *run) linearDecrease(p *point, dx []float64) (decrease float64) {
	for i, delta := range r.delta {
		if delta == ignoredRow {
			continue
		}
		before, moved := r.excess(p.C[i], i), r.rowProduct(p.J, i, dx)
		if r.hasSlack(i) {
			moved = r.excess(p.C[i]+moved, i) - before
		}
		decrease -= moved * (before + moved/2) / delta
	}
	return decrease
}

// actualDecrease evaluates the trial point at move.
func (r *run) actualDecrease() (decrease float64, err error) {
	p, q := r.at, r.trial
	for j, x := range p.X {
		if q.X[j] = clamp(x+r.move.v[j], r.lower[j], r.upper[j]); !finite(q.X[j]) {
			return 0, ErrUndefined
		}
	}
	if err := r.model.RowValues(&q.Point); err != nil {
		return 0, err
	}
	for i, delta := range r.delta {
		if before, after := r.excess(p.C[i], i), r.excess(q.C[i], i); delta != ignoredRow {
			decrease += (before - after) * (before + after) / (2 * delta)
		}
	}
	return decrease, nil
}

// tryFitStep returns the actual decrease as a share of the promised one. If that is enough, the trial
// point is complete.
func (r *run) tryFitStep(promised float64, hidden bool) (gain float64, err error) {
	const hopeless = -10
	if promised <= 0 && !hidden {
		return 0, nil
	}
	decrease, err := r.actualDecrease()
	if err == nil && !hidden && decrease < goodGain*promised {
		decrease, err = r.correctFitStep(decrease)
	}
	if gain = larger(hopeless, decrease/promised); hidden && decrease > -100*r.fitting.noise {
		gain = 1
	} else if hidden || math.IsNaN(gain) {
		gain = hopeless
	}
	if err == nil && gain >= leastGain {
		if err = r.completeTrial(); err == nil && r.losesVariable() {
			gain = 0
		}
	}
	if err != nil {
		return hopeless, err
	}
	return gain, nil
}

// losesVariable reports whether a long move has carried a variable onto a plateau, such as the tail of
// an exponential, from which no gradient would bring it back.
func (r *run) losesVariable() bool {
	const long, lost = 3, 1e-6
	far := func(j int) bool { return math.Abs(r.move.v[j]) > long*math.Abs(r.at.X[j]) }
	before, after, found := r.scratch, r.spare.X, false
	for j := range r.n {
		before[j], found = 0, found || far(j)
	}
	if !found || r.fitAim != softAim {
		return false
	}
	clear(after)
	for k, j := range r.jacobian.Index {
		before[j], after[j] = larger(before[j], math.Abs(r.at.J[k])), larger(after[j], math.Abs(r.trial.J[k]))
	}
	for j := range r.n {
		if far(j) && r.at.X[j] != 0 && after[j] < lost*before[j] {
			return true
		}
	}
	return false
}

func (r *run) completeTrial() error {
	if err := r.model.ObjectiveValue(&r.trial.Point); err != nil {
		return err
	}
	return r.model.Derivatives(&r.trial.Point)
}

// correctFitStep bends move by a second-order correction, which lets it follow a curved valley.
func (r *run) correctFitStep(decrease float64) (float64, error) {
	clear(r.rhs[:r.n])
	for i := range r.m {
		r.rhs[r.n+i] = r.at.C[i] + r.rowProduct(r.at.J, i, r.step.v) - r.trial.C[i]
	}
	if err := r.solveSystem(roughAccuracy); errors.Is(err, errSingular) {
		return decrease, nil
	} else if err != nil {
		return 0, err
	}
	if r.fitting.curved || !(r.fitNorm(r.solution) <= r.fitNorm(r.step.v)) {
		return decrease, nil
	}
	for j := range r.n {
		r.step.v[j] += r.solution[j]
	}
	r.cutToBounds()
	return r.actualDecrease()
}
