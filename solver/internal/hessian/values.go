package hessian

import (
	"errors"
	"math"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

const (
	// secondStep is about ε^¼, which balances rounding and truncation in a second difference.
	secondStep = 1e-4
	// secondNoise times the size of the terms bounds the rounding error of one.
	secondNoise = 20 * vec.Epsilon
)

// Among fills the entries of a dense H between the listed variables, which must rise, and clears the rest. It takes
// second differences of the functions' values: k(k + 3)/2 calls for k variables. It reports false if one is undefined.
func (h *Hessian) Among(at, spare *nlp.Point, variables []int) (bool, error) {
	p, steps, single := h.problem, h.stride, h.slope
	terms := math.Abs(at.F)
	for j, x := range at.X {
		terms += math.Abs(at.G[j] * x)
		steps[j] = min(secondStep*(1+math.Abs(x)), (p.Upper[j]-p.Lower[j])/4)
		if x+2*steps[j] > p.Upper[j] {
			steps[j] = -steps[j]
		}
	}
	for i, y := range at.Y {
		terms += math.Abs(y) * p.RowTerms(at, i)
	}
	clear(h.Values)
	var err error
	change := func(i, j int, share float64) float64 {
		copy(spare.X, at.X)
		spare.X[i] += steps[i]
		spare.X[j] = vec.Clamp(spare.X[j]+share*steps[j], p.Lower[j], p.Upper[j])
		if err == nil {
			err = p.Interrupt()
		}
		if err == nil {
			err = p.Values(spare)
		}
		sum := spare.F - at.F
		for row, y := range at.Y {
			sum -= y * (spare.C[row] - at.C[row])
		}
		return sum
	}
	for k, i := range variables {
		single[i] = change(i, i, 0)
		for _, j := range variables[:k+1] {
			if second := change(i, j, 1) - single[i] - single[j]; math.Abs(second) > secondNoise*terms {
				h.Values[int(h.Pattern.Start[i])+j] = second / (steps[i] * steps[j])
			}
		}
	}
	if errors.Is(err, nlp.ErrUndefined) {
		return false, nil
	}
	return err == nil, err
}
