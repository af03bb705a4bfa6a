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

// Learn updates the quasi-Newton estimate with a step.
func (h *Hessian) Learn(from, to *nlp.Point) {
	if !h.IsSecant() {
		return
	}
	h.weighMissing(to, 1, to.Y)
	for j, x := range to.X {
		h.stride[j], h.slope[j] = x-from.X[j], 0
	}
	h.addSlopeChange(h.slope, from, -1)
	if h.parts != nil {
		h.compare(to.Y)
		h.parts.learn(h.problem, from, to)
		if c := vec.Knob("CU", 0); c > 0 {
			s := h.stride
			sy := floats.Dot(s, h.slope)
			theta := 2*(from.F-to.F) + floats.Dot(from.G, s) + floats.Dot(to.G, s)
			for i, y := range to.Y {
				theta -= y * (2*(from.C[i]-to.C[i]) + h.problem.RowProduct(from, i, s) + h.problem.RowProduct(to, i, s))
			}
			if sy > 1e-10*(1+max(to.F, -to.F)) {
				floats.Scale(vec.Clamp(1+c*theta/sy, vec.Knob("CL", 0.3), 3), h.slope)
			}
		}
	}
	if h.secant != nil {
		h.secant.Update(h.stride, h.slope)
	} else if h.problem.Hessian == nil || floats.Dot(h.stride, h.slope) > 0.1*floats.Norm(h.stride, 2)*floats.Norm(h.slope, 2) {
		h.Limited.Update(h.stride, h.slope) // beside a given part, it can only add what is clearly convex
	}
}

// Forget resets the quasi-Newton estimate.
func (h *Hessian) Forget() {
	if h.secant != nil {
		h.secant.Reset()
	}
	if h.parts != nil {
		h.parts.reset()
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

// Seed starts the estimate from differences at a point, if their price is fair. Close to a solution, that saves
// the steps in which BFGS would learn H. Rank-one updates follow, since H may be indefinite.
func (h *Hessian) Seed(at, spare *nlp.Point) error {
	p := h.problem
	if !h.CanDifference() || p.Hessian != nil {
		h.PreferDifferences()
		return nil
	}
	var known bool
	var err error
	if p.Gradient == nil && p.Estimates() {
		var movable []int
		for j := range p.N {
			if p.Lower[j] < p.Upper[j] {
				movable = append(movable, j)
			}
		}
		known, err = h.Among(at, spare, movable)
	} else {
		known, err = h.Exact(at, 1, at.Y)
	}
	if known {
		seed := newRankOne(p.N)
		copy(seed.values, h.Values)
		h.secant, h.seeded = seed, true
	}
	return err
}

// Unseed returns to BFGS. It is for a start that has proved far from a solution.
func (h *Hessian) Unseed() {
	if h.seeded {
		h.Begin()
		h.BeginParts()
	}
}
