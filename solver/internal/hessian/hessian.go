// Package hessian supplies H, the Hessian of σf − yᵀc: from the user, from differences or from quasi-Newton updates.
package hessian

import (
	"errors"
	"math"
	"slices"

	"malm/solver/internal/deriv"
	"malm/solver/internal/nlp"
	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// Source is where H comes from.
type Source int

const (
	// Given is the user's, complete.
	Given Source = iota
	// Differenced is coloured differences of the gradient, in the user's pattern.
	Differenced
	// DenseSecant and LimitedSecant add a quasi-Newton estimate to whatever part the user gives.
	DenseSecant
	LimitedSecant
)

const (
	// largestDense is the largest n for which a dense estimate costs less than the steps that it saves.
	largestDense = 400
	// largestTwiceDifferenced is the largest n for which differences of differences, at about n² calls, are affordable.
	largestTwiceDifferenced = 40
	// Pairs is the memory of LimitedSecant.
	Pairs = 8
)

// SourceOf chooses from what the user gives.
func SourceOf(d *nlp.Definition) Source {
	complete := d.Hessian != nil && !d.NoObjectiveHessian
	for i, missing := range d.NoHessian {
		complete = complete && (!missing || nlp.Marked(d.Linear, i))
	}
	switch {
	case complete:
		return Given
	case d.Hessian == nil && d.HessianPattern != nil:
		return Differenced
	case d.N <= largestDense:
		return DenseSecant
	default:
		return LimitedSecant
	}
}

// Hessian holds H, and what stands in for the parts of it that are not given.
type Hessian struct {
	// Values is the lower triangle, in the order of Pattern.
	Values  []float64
	Pattern sparse.Pattern
	// Limited is the estimate γI + U·C·Uᵀ that Values leaves out, or nil.
	Limited *deriv.Limited

	problem     *nlp.Problem
	source      Source
	secant      secant
	parts       *partitioned
	differences *deriv.Hessian
	// differenced says that differences have taken over from a dense secant.
	differenced bool
	// seeded says that the secant began from differences.
	seeded bool
	// sigma and weights are the coefficients of the functions whose curvature is being estimated, around centre.
	sigma        float64
	weights      []float64
	centre       *nlp.Point
	missingSlope deriv.Function
	// probe is the point at which differences evaluate the gradient.
	probe                nlp.Point
	given, slope, stride []float64
}

// Reserve binds H to a problem, and takes its vectors from the pool.
func (h *Hessian) Reserve(pool *vec.Pool, p *nlp.Problem, source Source, pattern sparse.Pattern) {
	h.problem, h.source, h.Pattern = p, source, pattern
	if pool.Take(len(pattern.Index), &h.Values); source != Given {
		pool.Take(p.N, &h.slope, &h.stride)
		pool.Take(p.M, &h.weights)
		pool.Take(len(p.HessianLayout.Index), &h.given)
	}
}

// Begin forgets everything about an earlier attempt, which had other units.
func (h *Hessian) Begin() {
	switch p := h.problem; {
	case h.source < DenseSecant || h.Limited != nil:
		h.Forget()
	case h.source == LimitedSecant:
		h.Limited = deriv.NewLimited(p.N, Pairs)
	case p.Hessian != nil:
		h.secant = newRankOne(p.N)
	default:
		h.secant = deriv.NewSecant(p.N)
	}
	h.differences, h.differenced, h.seeded, h.parts = nil, false, false, nil
}

// IsSecant reports whether steps are taken with a quasi-Newton estimate.
func (h *Hessian) IsSecant() bool { return h.source >= DenseSecant && !h.differenced }

// CanDifference reports whether differences could replace a quasi-Newton estimate at a fair price.
func (h *Hessian) CanDifference() bool {
	return h.source == DenseSecant && (!h.problem.Estimates() || h.problem.N <= largestTwiceDifferenced && !h.problem.TooNoisyToRefine())
}

// PreferDifferences makes that replacement if it can be made.
func (h *Hessian) PreferDifferences() { h.differenced = h.CanDifference() }

// ForStep fills Values for a Newton step.
func (h *Hessian) ForStep(at *nlp.Point) error {
	err := h.formOrRecall(at)
	if errors.Is(err, nlp.ErrUndefined) {
		return h.standIn(at)
	}
	return err
}

func (h *Hessian) formOrRecall(at *nlp.Point) error {
	if !h.IsSecant() {
		return h.form(at, 1, at.Y)
	}
	if h.secant != nil {
		copy(h.Values, h.secant.Values())
	} else {
		clear(h.Values)
	}
	return h.addGivenPart(at, 1, at.Y)
}

// Exact fills Values without a quasi-Newton estimate, and reports whether that can be done at a fair price.
func (h *Hessian) Exact(at *nlp.Point, sigma float64, y []float64) (bool, error) {
	if h.source >= DenseSecant && !h.CanDifference() {
		return false, nil
	}
	err := h.form(at, sigma, y)
	if errors.Is(err, nlp.ErrUndefined) {
		return false, nil
	}
	return err == nil, err
}

// Diagonal returns an entry of Values.
func (h *Hessian) Diagonal(j int) float64 {
	if place, found := h.Pattern.Diagonal(j); found {
		return h.Values[place]
	}
	return 0
}

// Product returns vᵀ·H·v.
func (h *Hessian) Product(v []float64) (sum float64) {
	lower := h.Pattern
	for i := range lower.Lines() {
		for k := lower.Start[i]; k < lower.Start[i+1]; k++ {
			term := h.Values[k] * v[i] * v[lower.Index[k]]
			if sum += term; int(lower.Index[k]) != i {
				sum += term
			}
		}
	}
	return sum
}

// Multiply sets out to H·v, with Limited.
func (h *Hessian) Multiply(out, v []float64) {
	if clear(out); h.LimitedDiagonal() > 0 {
		h.Limited.Multiply(out, v)
	}
	lower := h.Pattern
	for i := range lower.Lines() {
		for k := lower.Start[i]; k < lower.Start[i+1]; k++ {
			j := lower.Index[k]
			if out[i] += h.Values[k] * v[j]; int(j) != i {
				out[j] += h.Values[k] * v[i]
			}
		}
	}
}

// IsDominant reports whether each diagonal entry outweighs the rest of its row, so that H is convex. It overwrites
// excess, which has room for n values.
func (h *Hessian) IsDominant(excess []float64) bool {
	clear(excess)
	lower := h.Pattern
	for i := range lower.Lines() {
		for k := lower.Start[i]; k < lower.Start[i+1]; k++ {
			if j := int(lower.Index[k]); j == i {
				excess[i] += h.Values[k]
			} else {
				excess[i] -= math.Abs(h.Values[k])
				excess[j] -= math.Abs(h.Values[k])
			}
		}
	}
	return slices.Min(excess) >= 0
}

func (h *Hessian) form(at *nlp.Point, sigma float64, y []float64) error {
	p := h.problem
	if h.source == Given {
		return p.GivenHessian(h.Values, at.X, sigma, y)
	}
	if h.differences == nil {
		h.differences = deriv.NewHessian(h.Pattern, p.ScaledBox(), p.Origin)
		h.missingSlope = h.missingSlopeAt
		h.probe = nlp.Point{X: make([]float64, p.N), G: make([]float64, p.N), C: make([]float64, p.M), J: make([]float64, len(at.J))}
	}
	p.ShareLengths(h.differences)
	h.weighMissing(at, sigma, y)
	p.FormSlope(h.slope, at, h.sigma, h.weights)
	if err := h.differences.Estimate(h.Values, h.missingSlope, at.X, h.slope, p.DerivativeNoise()); err != nil {
		return err
	}
	return h.addGivenPart(at, sigma, y)
}

// weighMissing sets sigma and weights to cover the functions whose Hessian is not given.
func (h *Hessian) weighMissing(at *nlp.Point, sigma float64, y []float64) {
	d := h.problem.Given
	if h.centre, h.sigma = at, sigma; d.Hessian != nil && !d.NoObjectiveHessian {
		h.sigma = 0
	}
	for i := range h.weights {
		if h.weights[i] = y[i]; nlp.Marked(d.Linear, i) || d.Hessian != nil && !nlp.Marked(d.NoHessian, i) {
			h.weights[i] = 0
		}
	}
}

// addSlopeChange adds a multiple of the change in the weighted functions' gradient from centre to p.
// It subtracts before it multiplies, because the weights can be huge and cancel.
func (h *Hessian) addSlopeChange(out []float64, p *nlp.Point, factor float64) {
	for j, g := range p.G {
		out[j] += factor * h.sigma * (g - h.centre.G[j])
	}
	layout := h.problem.JacobianLayout
	for i, weight := range h.weights {
		for k := layout.Start[i]; k < layout.Start[i+1] && weight != 0; k++ {
			out[layout.Index[k]] -= factor * weight * (p.J[k] - h.centre.J[k])
		}
	}
}

func (h *Hessian) missingSlopeAt(out, x []float64) error {
	err := h.problem.DerivativesAt(&h.probe, x)
	copy(out, h.slope)
	h.addSlopeChange(out, &h.probe, 1)
	return err
}

// addGivenPart adds the user's Hessian of the functions that it covers.
func (h *Hessian) addGivenPart(at *nlp.Point, sigma float64, y []float64) error {
	p := h.problem
	if p.Hessian == nil {
		return nil
	}
	for i := range h.weights {
		if h.weights[i] = y[i]; nlp.Marked(p.Given.NoHessian, i) {
			h.weights[i] = 0
		}
	}
	if p.Given.NoObjectiveHessian {
		sigma = 0
	}
	if err := p.GivenHessian(h.given, at.X, sigma, h.weights); err != nil {
		return err
	}
	layout := p.HessianLayout
	for i := range p.N {
		for k := layout.Start[i]; k < layout.Start[i+1]; k++ {
			if h.source == DenseSecant {
				h.Values[h.Pattern.Start[i]+layout.Index[k]] += h.given[k]
			} else {
				h.Values[k] += h.given[k]
			}
		}
	}
	return nil
}
