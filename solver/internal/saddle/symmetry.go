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

// symmetricVariables lists those that have stayed where they began or moved like another, unless a bound holds them.
func symmetricVariables(s *phase.State) (symmetric []int) {
	var free []int
	for j, x := range s.At.X {
		if min(x-s.Lower[j], s.Upper[j]-x) > nlp.BoundPush/2 || math.Abs(s.Dual.Value[j]) <= s.Tol+s.Dual.Error[j] && s.Lower[j] < s.Upper[j] {
			free = append(free, j)
		}
	}
	move := func(k int) float64 {
		if k < 0 {
			return 0
		}
		return math.Abs(s.At.X[free[k]] - s.Origin[free[k]])
	}
	alike := func(k int) bool { return k < len(free) && move(k)-move(k-1) <= 1e-5*(1+move(k)) }
	slices.SortFunc(free, func(i, j int) int {
		return cmp.Compare(math.Abs(s.At.X[i]-s.Origin[i]), math.Abs(s.At.X[j]-s.Origin[j]))
	})
	for k, j := range free {
		if alike(k) || alike(k+1) {
			symmetric = append(symmetric, j)
		}
	}
	slices.Sort(symmetric)
	return symmetric
}
