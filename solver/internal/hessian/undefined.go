package hessian

import (
	"errors"

	"malm/solver/internal/deriv"
	"malm/solver/internal/nlp"
)

// standIn fills Values where H has no finite value although the gradient has, as for |x|^1.5 at 0. The mean curvature
// over a short step is finite there. Failing that H is 0, and the shift makes the step one of steepest descent.
func (h *Hessian) standIn(at *nlp.Point) error {
	p := h.problem
	if h.IsSecant() { // Values hold the estimate, without the given part
		return nil
	}
	probe := nlp.Point{X: make([]float64, p.N), G: make([]float64, p.N), C: make([]float64, p.M), J: make([]float64, len(at.J))}
	slopeAt := func(out, x []float64) error {
		err := p.DerivativesAt(&probe, x)
		p.FormSlope(out, &probe, 1, at.Y)
		return err
	}
	slope := make([]float64, p.N)
	p.FormSlope(slope, at, 1, at.Y)
	err := deriv.NewHessian(h.Pattern, p.ScaledBox(), at.X).Estimate(h.Values, slopeAt, at.X, slope, p.DerivativeNoise())
	if errors.Is(err, nlp.ErrUndefined) {
		clear(h.Values)
		return nil
	}
	return err
}
