package solver

import (
	"errors"
	"math"

	"malm/solver/internal/model"
)

const (
	// push is how far inside its limits an unknown starts, relative to the limit and to the interval.
	push = 1e-2
	// largestEstimate is the size above which a least-squares estimate of y is thrown away.
	largestEstimate = 1e3
)

// prepare evaluates the problem at the start and chooses the method's units.
func (r *run) prepare(first bool) error {
	r.readLimits()
	x, unit := r.at.X, r.origin
	for j, given := range r.start.X {
		if unit[j] = 1; given != 0 && math.Abs(given) < model.SmallSize { // it may be in a small unit
			unit[j] = math.Abs(given)
		}
	}
	r.placeStart(unit)
	if r.model.Prepare(x); first {
		copy(r.result.X, x)
	}
	if err := r.evaluate(); err != nil {
		return err
	}
	if r.model.ChooseUnits(unit, r.start.X, &r.at.Point, &r.trial.Point); r.plan.userUnits {
		fill(unit, 1)
	}
	if r.placeStart(unit) {
		if err := r.evaluate(); err != nil {
			return err
		}
	}
	if r.options.CheckDerivatives && first {
		if err := r.checkDerivatives(); err != nil {
			return err
		}
	}
	if err := r.model.ChooseScale(&r.at.Point, &r.trial.Point, unit, r.lower[r.n:], r.upper[r.n:], r.omega); err != nil {
		return err
	}
	r.scaleLimits(&r.model.Scale)
	r.listLimits()
	copy(r.origin, x)
	r.firstDigest = digest(r.at.J)
	r.firstValue, r.hasObjective, r.differences, r.fitted = r.at.F, true, nil, false
	return nil
}

// placeStart puts the user's start inside the bounds, given each variable's unit, and reports whether x moved.
func (r *run) placeStart(unit []float64) (moved bool) {
	box, distance := r.model.Box, push
	if r.isWarm() {
		distance = 1e-14 // a function may be undefined on the bound itself
	}
	for j, x := range r.start.X {
		if low, high := box.Lower[j], box.Upper[j]; finite(low) || finite(high) {
			if pushed := unit[j] * inside(x/unit[j], low/unit[j], high/unit[j], distance); finite(pushed) && pushed != unit[j]*(x/unit[j]) {
				x = pushed
			}
			x = clamp(x, low, high)
		}
		moved = moved || x != r.at.X[j]
		r.at.X[j] = x
	}
	return moved
}

func (r *run) isWarm() bool { return r.start.Multipliers != nil || r.start.BoundMultipliers != nil }

// evaluate fills the values and derivatives at the current x.
func (r *run) evaluate() error {
	if err := r.model.Values(&r.at.Point); err != nil {
		return err
	}
	return r.model.Derivatives(&r.at.Point)
}

func (r *run) readLimits() {
	p, box := r.problem, r.model.Box
	for j := range r.n {
		box.Lower[j], box.Upper[j] = limitAt(p.XLower, j, -1), limitAt(p.XUpper, j, 1)
	}
	copy(r.lower, box.Lower)
	copy(r.upper, box.Upper)
	for i := 0; i < r.m && (p.CLower != nil || p.CUpper != nil); i++ {
		r.lower[r.n+i], r.upper[r.n+i] = limitAt(p.CLower, i, -1), limitAt(p.CUpper, i, 1)
	}
	clear(r.omega)
	copy(r.omega, p.Omega)
	r.softRows, r.limits = 0, r.limits[:0]
}

func (r *run) scaleLimits(scale *model.Scale) {
	for j, factor := range scale.Variable {
		r.lower[j] /= factor
		r.upper[j] /= factor
	}
	for i, factor := range scale.Row {
		r.lower[r.n+i] *= factor
		r.upper[r.n+i] *= factor
		if r.omega[i] > 0 {
			r.omega[i] = clamp(r.omega[i]*factor*factor/scale.F, 1e-250, 1e250)
			r.softRows++
		}
	}
	r.hardRows = r.m - r.softRows
}

// inside returns the nearest value that keeps a relative distance from the limits.
func inside(value, low, high, distance float64) float64 {
	margin := func(limit float64) float64 {
		return smaller(distance*larger(1, math.Abs(limit)), distance*(high-low))
	}
	if distance > 0 && finite(low) {
		value = larger(value, low+margin(low))
	}
	if distance > 0 && finite(high) {
		value = smaller(value, high-margin(high))
	}
	return clamp(value, low, high)
}

// begin sets the slacks, multipliers and parameters for an iteration from the current x. Slacks keep
// the given relative distance from their limits.
func (r *run) begin(mu, distance float64) error {
	r.parameters = parameters{lambda: r.lambda, floor: r.startingFloor(), outerError: math.Inf(1)}
	if r.plan.pace == steady && r.m > 0 {
		r.omegaTilde = firstOmegaTilde
	}
	p := r.at
	for i, c := range p.C {
		p.s[i] = inside(c, r.lower[r.n+i], r.upper[r.n+i], distance)
	}
	for k := range r.limits {
		r.mu = mu
		p.gap[k] = r.limits[k].gapAt(p.v, 1)
		if p.z[k] = mu / firstBarrier; distance < push {
			p.z[k] = min(mu/p.gap[k], largestEstimate)
		}
	}
	clear(p.y)
	clear(r.lambda)
	r.shift, r.lastShift, r.indefinite = 0, 0, false
	r.forgetCurvature()
	if r.unestimated = r.plan.pace == eager; !r.unestimated {
		if err := r.estimateMultipliers(); err != nil {
			return err
		}
	}
	if r.options.Method != Penalty {
		copy(r.lambda, p.y)
	}
	r.assess()
	return nil
}

// estimateMultipliers chooses the y that leaves the least dual residual. If that is too large to trust,
// y becomes 0, unless the estimate bears out its size.
func (r *run) estimateMultipliers() error {
	regularisation := 10 * r.startingFloor() // rows may be redundant
	p := r.at
	if r.m == 0 {
		return nil
	}
	clear(r.hessianValues)
	clear(r.rhs)
	copy(r.rhs, p.G)
	for k, l := range r.limits {
		r.rhs[l.index] -= l.sign * p.z[k]
	}
	if maxAbs(r.rhs) == 0 {
		return nil
	}
	for j := range r.n {
		r.primalDiagonal[j] = 1
	}
	for i := range r.m {
		if r.dualDiagonal[i] = regularisation + r.omega[i]; r.hasSlack(i) {
			r.dualDiagonal[i]++
		}
		if !finite(r.lower[r.n+i]) && !finite(r.upper[r.n+i]) {
			r.dualDiagonal[i] = ignoredRow
		}
	}
	err := r.factorize()
	if err == nil {
		err = r.solveSystem(roughAccuracy)
	}
	switch size, present := maxAbs(r.solution[r.n:]), maxAbs(p.y); {
	case err == nil && size <= largestEstimate:
		copy(p.y, r.solution[r.n:])
	case err == nil && present/2 < size && size < 2*present: // y is large for a reason, as on a fine mesh
	default:
		clear(p.y)
	}
	if errors.Is(err, errSingular) {
		return nil
	}
	return err
}
