package hessian

import (
	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// secant is a dense quasi-Newton estimate.
type secant interface {
	Values() []float64
	Update(step, change []float64)
	Reset()
}

// Learn updates the quasi-Newton estimate with a step. barrier is the barrier's curvature in that step.
func (h *Hessian) Learn(from, to *nlp.Point, barrier []float64) {
	if !h.IsSecant() {
		return
	}
	h.weighMissing(to, 1, to.Y)
	for j, x := range to.X {
		h.stride[j], h.slope[j] = x-from.X[j], 0
	}
	h.addSlopeChange(h.slope, from, -1)
	h.ignoreSingularBounds(barrier)
	if h.secant != nil {
		h.secant.Update(h.stride, h.slope)
	} else if h.problem.Hessian == nil || floats.Dot(h.stride, h.slope) > 0.1*floats.Norm(h.stride, 2)*floats.Norm(h.slope, 2) {
		h.Limited.Update(h.stride, h.slope) // beside a given part, it can only add what is clearly convex
	}
}

// ignoreSingularBounds leaves out of slope a steep concavity that grows with the barrier's curvature, as that of
// √x does at 0. The barrier outweighs it, and it would swamp a convex estimate.
func (h *Hessian) ignoreSingularBounds(barrier []float64) {
	const steep = 1e4
	for j, change := range h.slope {
		if concavity := -change / h.stride[j]; concavity > vec.Max(steep, barrier[j]/10) && concavity < 10*barrier[j] {
			h.slope[j] = 0
		}
	}
}

// Forget resets the quasi-Newton estimate.
func (h *Hessian) Forget() {
	if h.secant != nil {
		h.secant.Reset()
	}
	if h.Limited != nil {
		h.Limited.Reset()
	}
}

// LimitedDiagonal is the γ of Limited, or 0.
func (h *Hessian) LimitedDiagonal() float64 {
	if h.Limited == nil || h.Limited.Rank() == 0 && h.problem.Hessian != nil {
		return 0
	}
	return h.Limited.Diagonal()
}
