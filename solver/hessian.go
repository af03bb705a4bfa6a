package solver

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/deriv"
	"malm/solver/internal/model"
	"malm/solver/internal/sparse"
)

// hessianSource is where H comes from.
type hessianSource int

const (
	// givenHessian is the user's, complete.
	givenHessian hessianSource = iota
	// differencedHessian is coloured differences of the gradient, in the user's pattern.
	differencedHessian
	// denseSecant and limitedSecant add a quasi-Newton estimate to whatever part the user gives.
	denseSecant
	limitedSecant
)

const (
	// largestDense is the largest n for which a dense estimate costs less than the steps that it saves.
	largestDense = 400
	// largestTwiceDifferenced is the largest n for which differences of differences, at about n² calls, are affordable.
	largestTwiceDifferenced = 40
	secantPairs             = 8
)

func hessianSourceOf(p *Problem) hessianSource {
	missing := func(gap Gap) bool { return gap&(NoHessian|Linear) == NoHessian }
	switch {
	case p.Hessian != nil && p.ObjectiveGaps == 0 && !slices.ContainsFunc(p.RowGaps, missing):
		return givenHessian
	case p.Hessian == nil && p.HessianPattern != nil:
		return differencedHessian
	case p.N <= largestDense:
		return denseSecant
	default:
		return limitedSecant
	}
}

// secant is a dense quasi-Newton estimate.
type secant interface {
	Values() []float64
	Update(step, change []float64)
	Reset()
}

// estimates holds what stands in for the parts of H that are not given.
type estimates struct {
	secant      secant
	lowRank     *lowRank
	differences *deriv.Hessian
	// differenced says that differences have taken over from a dense secant that led nowhere.
	differenced bool
	// sigma and weights are the coefficients of the functions whose curvature is being estimated.
	sigma        float64
	weights      []float64
	missingSlope deriv.Function
	// probe is the point at which differences evaluate the gradient.
	probe                model.Point
	given, slope, stride []float64
}

func (r *run) allocateEstimates() {
	if r.source == givenHessian {
		return
	}
	r.weights, r.slope, r.stride = make([]float64, r.m), make([]float64, r.n), make([]float64, r.n)
	r.given = make([]float64, len(r.hessian.Index))
	switch {
	case r.source == denseSecant && r.problem.Hessian != nil:
		r.secant = newRankOne(r.n)
	case r.source == denseSecant:
		r.secant = deriv.NewSecant(r.n)
	case r.source == limitedSecant:
		r.lowRank = newLowRank(r.n, r.m)
	}
}

func (r *run) isSecant() bool { return r.source >= denseSecant && !r.differenced }

// evaluateHessian fills H for a Newton step.
func (r *run) evaluateHessian() error {
	if !r.isSecant() {
		return r.formHessian(1, r.at.y)
	}
	if r.secant != nil {
		copy(r.hessianValues, r.secant.Values())
	} else {
		clear(r.hessianValues)
	}
	return r.addGivenPart(1, r.at.y)
}

// canDifference reports whether a dense Hessian from differences has a fair price.
func (r *run) canDifference() bool {
	return r.source == denseSecant && (!r.model.Estimates() || r.n <= largestTwiceDifferenced)
}

// trueHessian fills H without a secant estimate, and reports whether that can be done at a fair price.
func (r *run) trueHessian(sigma float64, y []float64) (bool, error) {
	if r.source >= denseSecant && !r.canDifference() {
		return false, nil
	}
	err := r.formHessian(sigma, y)
	if errors.Is(err, ErrUndefined) {
		return false, nil
	}
	return err == nil, err
}

func (r *run) formHessian(sigma float64, y []float64) error {
	if r.source == givenHessian {
		return r.model.GivenHessian(r.hessianValues, r.at.X, sigma, y)
	}
	if r.differences == nil {
		r.differences = deriv.NewHessian(r.curvature, deriv.Box{Lower: r.lower[:r.n], Upper: r.upper[:r.n]}, r.origin)
		r.missingSlope = r.missingSlopeAt
		r.probe = model.Point{X: make([]float64, r.n), G: make([]float64, r.n),
			C: make([]float64, r.m), J: make([]float64, len(r.jacobian.Index))}
	}
	r.weighMissing(sigma, y)
	r.formSlope(r.slope, &r.at.Point, r.sigma, r.weights)
	if err := r.differences.Estimate(r.hessianValues, r.missingSlope, r.at.X, r.slope, r.model.DerivativeNoise()); err != nil {
		return err
	}
	return r.addGivenPart(sigma, y)
}

// weighMissing sets sigma and weights to cover the functions whose Hessian is not given.
func (r *run) weighMissing(sigma float64, y []float64) {
	p := r.problem
	if r.sigma = sigma; p.Hessian != nil && p.ObjectiveGaps == 0 {
		r.sigma = 0
	}
	for i := range r.weights {
		if r.weights[i] = y[i]; r.rowGap(i)&Linear != 0 || p.Hessian != nil && r.rowGap(i)&NoHessian == 0 {
			r.weights[i] = 0
		}
	}
}

func (r *run) rowGap(i int) Gap {
	if r.problem.RowGaps == nil {
		return 0
	}
	return r.problem.RowGaps[i]
}

// formSlope fills σ∇f − Jᵀy at p.
func (r *run) formSlope(out []float64, p *model.Point, sigma float64, y []float64) {
	floats.ScaleTo(out, sigma, p.G)
	for i, weight := range y {
		values := p.J[r.jacobian.Start[i]:r.jacobian.Start[i+1]]
		for k, j := range r.jacobian.Line(i) {
			out[j] -= weight * values[k]
		}
	}
}

// addSlopeChange adds a multiple of the change in the weighted functions' gradient from the current point to p.
// It subtracts before it multiplies, because the weights can be huge and cancel.
func (r *run) addSlopeChange(out []float64, p *model.Point, factor float64) {
	for j, g := range p.G {
		out[j] += factor * r.sigma * (g - r.at.G[j])
	}
	for i, weight := range r.weights {
		for k := r.jacobian.Start[i]; k < r.jacobian.Start[i+1] && weight != 0; k++ {
			out[r.jacobian.Index[k]] -= factor * weight * (p.J[k] - r.at.J[k])
		}
	}
}

func (r *run) missingSlopeAt(out, x []float64) error {
	err := r.derivativesAt(&r.probe, x)
	copy(out, r.slope)
	r.addSlopeChange(out, &r.probe, 1)
	return err
}

// derivativesAt evaluates the first derivatives at x, and the values only if differences need them.
func (r *run) derivativesAt(p *model.Point, x []float64) error {
	copy(p.X, x)
	err := r.poll()
	if err == nil && r.model.Estimates() {
		err = r.model.Values(p)
	}
	if err == nil {
		err = r.model.Derivatives(p)
	}
	return err
}

// addGivenPart adds the user's Hessian of the functions that it covers.
func (r *run) addGivenPart(sigma float64, y []float64) error {
	if r.problem.Hessian == nil {
		return nil
	}
	r.weighGiven(y)
	if r.problem.ObjectiveGaps != 0 {
		sigma = 0
	}
	if err := r.model.GivenHessian(r.given, r.at.X, sigma, r.weights); err != nil {
		return err
	}
	for i := range r.n {
		for k := r.hessian.Start[i]; k < r.hessian.Start[i+1]; k++ {
			if r.source == denseSecant {
				r.hessianValues[r.curvature.Start[i]+r.hessian.Index[k]] += r.given[k]
			} else {
				r.hessianValues[k] += r.given[k]
			}
		}
	}
	return nil
}

func (r *run) weighGiven(y []float64) {
	for i := range r.weights {
		if r.weights[i] = y[i]; r.rowGap(i)&NoHessian != 0 {
			r.weights[i] = 0
		}
	}
}

// learnCurvature updates the secant estimate with the step from the trial point to the current one.
func (r *run) learnCurvature() {
	if !r.isSecant() {
		return
	}
	r.weighMissing(1, r.at.y)
	for j, x := range r.at.X {
		r.stride[j], r.slope[j] = x-r.trial.X[j], 0
	}
	r.addSlopeChange(r.slope, &r.trial.Point, -1)
	r.ignoreSingularBounds()
	if r.secant != nil {
		r.secant.Update(r.stride, r.slope)
	} else if r.problem.Hessian == nil || floats.Dot(r.stride, r.slope) > 0.1*floats.Norm(r.stride, 2)*floats.Norm(r.slope, 2) {
		r.lowRank.Update(r.stride, r.slope) // beside a given part, it can only add what is clearly convex
	}
}

// ignoreSingularBounds leaves out of slope a steep concavity that grows with the barrier's curvature, as that of
// √x does at 0. The barrier outweighs it, and it would swamp a convex estimate.
func (r *run) ignoreSingularBounds() {
	const steep = 1e4
	for j, change := range r.slope {
		if concavity := -change / r.stride[j]; concavity > larger(steep, r.stiffness[j]/10) && concavity < 10*r.stiffness[j] {
			r.slope[j] = 0
		}
	}
}

func (r *run) forgetCurvature() {
	if r.secant != nil {
		r.secant.Reset()
	}
	if r.lowRank != nil {
		r.lowRank.Reset()
	}
}

// hessianProduct returns dxᵀ·H·dx.
func (r *run) hessianProduct(dx []float64) float64 {
	return quadraticForm(r.curvature, r.hessianValues, dx)
}

func quadraticForm(lower sparse.Pattern, values, v []float64) (sum float64) {
	for i := range lower.Lines() {
		for k := lower.Start[i]; k < lower.Start[i+1]; k++ {
			term := values[k] * v[i] * v[lower.Index[k]]
			if sum += term; int(lower.Index[k]) != i {
				sum += term
			}
		}
	}
	return sum
}
