package saddle

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
)

// Without derivatives, each entry of H costs a call. Steps end on a saddle when they keep a symmetry of the start,
// and the way down then breaks it. So only the variables that may take part in one are looked at.

// formAmongSymmetric holds all other variables, and calls nothing if the active limits leave no direction free.
func formAmongSymmetric(s *phase.State, sigma []float64) (bool, error) {
	variables := symmetricVariables(s)
	if len(variables) == 0 || !s.Curvature.CanDifference() {
		return false, nil
	}
	for j := range sigma {
		if _, listed := slices.BinarySearch(variables, j); !listed {
			sigma[j] = held
		}
		s.System.Primal[j] = sigma[j] - 1
	}
	clear(s.Curvature.Values)
	if err := s.System.Factorize(s.At); !errors.Is(err, newton.ErrSingular) { // even −I is convex here
		return false, err
	}
	return s.Curvature.Among(s.At, s.Trial, variables)
}

// symmetricVariables lists the free ones that have stayed where they began or travelled as far as another, and those
// that lie on a bound which does not hold them.
func symmetricVariables(s *phase.State) (symmetric []int) {
	var free []int
	for j, x := range s.At.X {
		switch gap := min(x-s.Lower[j], s.Upper[j]-x); {
		case s.Lower[j] == s.Upper[j] || gap <= nlp.BoundPush/2 && math.Abs(s.Dual.Value[j]) > doubt(s, j):
		case gap <= phase.SharpenAt:
			symmetric = append(symmetric, j)
		default:
			free = append(free, j)
		}
	}
	slices.SortFunc(free, func(i, j int) int { return cmp.Compare(s.Travel[i], s.Travel[j]) })
	alike := func(k int) bool {
		travel, before := s.Travel[free[k]], 0.0
		if k > 0 {
			before = s.Travel[free[k-1]]
		}
		return travel-before <= 1e-5*(1+travel)
	}
	for k, j := range free {
		if alike(k) || k+1 < len(free) && alike(k+1) {
			symmetric = append(symmetric, j)
		}
	}
	slices.Sort(symmetric)
	return symmetric
}
