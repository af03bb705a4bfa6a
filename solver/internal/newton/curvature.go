package newton

import (
	"errors"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

const (
	inverseIterations = 60
	// flatCurvature, relative to the largest entry of H, is too little to be told from a flat valley.
	flatCurvature = 1e-7
)

// NegativeCurvature looks for such a direction by inverse iteration, in the system with the present H and Dual, and
// with sigma as its primal diagonal. It leaves the direction in Solution, with a largest entry of 1 in x, and
// returns its curvature, or 0.
func (s *System) NegativeCurvature(at *nlp.Point, sigma []float64, seed uint64) (float64, error) {
	n, least := s.problem.N, flatCurvature*vec.MaxAbs(s.hessian.Values)
	if least == 0 || s.hessian.IsDominant(s.Primal) {
		return 0, nil
	}
	shift := least
	for ; ; shift *= shiftRise {
		for j := range n {
			s.Primal[j] = sigma[j] + shift
		}
		if err := s.Factorize(at); err == nil {
			break
		} else if !errors.Is(err, ErrSingular) || shift > LargestShift {
			return 0, IgnoreSingular(err)
		}
	}
	if shift == least {
		return 0, nil
	}
	clear(s.RHS)
	vec.Scatter(s.RHS[:n], seed)
	for _, j := range s.problem.Fixed {
		s.RHS[j] = 0
	}
	curvature := 0.0
	for range inverseIterations {
		if err := s.Solve(RoughAccuracy); err != nil {
			return 0, IgnoreSingular(err)
		}
		size, before := vec.MaxAbs(s.Solution[:n]), curvature
		for k := range s.Solution {
			s.Solution[k] /= size
		}
		curvature = 0
		for j, dx := range s.Solution[:n] {
			curvature += dx * (s.RHS[j]/size - shift*dx)
			s.RHS[j] = dx
		}
		if curvature < -least && curvature > 1.1*before {
			break
		}
	}
	if !(curvature < -least) {
		return 0, nil
	}
	return curvature, nil
}
