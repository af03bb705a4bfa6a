package hessian

import (
	"math"
	"slices"

	"malm/solver/internal/deriv"
	"malm/solver/internal/nlp"
)

// CanRenew reports whether the updates learn from differences of a smooth f, and no row has shown any curvature.
func (h *Hessian) CanRenew() bool {
	p := h.problem
	return h.parts != nil && h.IsSecant() && p.EstimatesGradient() && !p.Noisy() && !slices.Contains(h.parts.curved[1:], true)
}

// Renew replaces what the updates have learnt of the listed variables by second differences of f, with steps of this
// relative size. It reports whether f is strictly convex in them.
func (h *Hessian) Renew(at, spare *nlp.Point, variables []int, size float64) (convex bool, err error) {
	if known, err := h.among(at, spare, variables, nil, size); !known {
		return false, err
	}
	b, bfgs := h.parts, h.secant.(*deriv.Secant)
	values := bfgs.Overwrite()
	b.curved[0], b.lead, convex = true, 0, true
	for _, i := range variables {
		diagonal := packed(i, i)
		measured, guess := h.Values[diagonal], values[diagonal]
		for j := range h.problem.N {
			k := packed(i, j)
			b.parts[0][k], values[k], b.unexplored[k] = h.Values[k], h.Values[k], 0
		}
		if convex = convex && measured > 0; measured != 0 {
			guess = math.Abs(measured)
		}
		values[diagonal], h.Values[diagonal] = guess, guess
	}
	return makeConvex(values, h.Values, variables) && convex, nil
}

// makeConvex raises a positive diagonal until the listed variables' block is positive definite, by Gill and Murray's
// modified Cholesky factorisation. It overwrites work, a copy of that block, and reports whether it has changed nothing.
func makeConvex(a, work []float64, variables []int) bool {
	const leastPivot = 1e-8 // as a share of the diagonal; a smaller one is the error of the differences
	unchanged := true
	for k, j := range variables {
		later, found := variables[k+1:], work[packed(j, j)]
		pivot := max(math.Abs(found), leastPivot*a[packed(j, j)])
		for _, i := range later {
			pivot = max(pivot, work[packed(i, j)]*work[packed(i, j)]/a[packed(i, i)])
		}
		a[packed(j, j)] += pivot - found
		unchanged = unchanged && pivot == found
		for count, i := range later {
			if factor := work[packed(i, j)] / pivot; factor != 0 {
				for _, l := range later[:count+1] {
					work[packed(i, l)] -= factor * work[packed(l, j)]
				}
			}
		}
	}
	return unchanged
}

// CorrectSlopes takes from forward differences of f the error that its estimated curvature explains.
func (h *Hessian) CorrectSlopes(at *nlp.Point) {
	if h.parts != nil && h.IsSecant() && h.problem.EstimatesGradient() {
		for j := range at.G {
			h.problem.ExpectCurve(at, j, h.parts.parts[0][packed(j, j)], false)
		}
	}
}
