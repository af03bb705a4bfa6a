package deriv

import (
	"math"

	"malm/solver/internal/sparse"
)

// Mismatch is an entry of a derivative that differences contradict.
type Mismatch struct {
	Row, Column      int
	Given, Estimated float64
}

// Check compares the entries in the pattern with differences of f.
func Check(pattern sparse.Pattern, values []float64, symmetric bool, skip []bool, f Function, x []float64, box Box) ([]Mismatch, error) {
	fx, estimate, errs := make([]float64, pattern.Lines()), make([]float64, len(values)), make([]float64, len(values))
	err := f(fx, x)
	if err == nil && symmetric {
		err = NewHessian(pattern, box, x).Estimate(estimate, f, x, fx, 0)
	} else if err == nil {
		err = NewJacobian(pattern, len(x), skip, box, x).Estimate(estimate, errs, f, x, fx, Central)
	}
	if err != nil {
		return nil, err
	}
	var found []Mismatch
	eachEntry(pattern, func(i, j, k int32) {
		if (skip == nil || !skip[i]) && !box.fixed(int(j)) && math.Abs(values[k]-estimate[k]) > 10*errs[k]+1e-4*(1+math.Abs(values[k])) {
			found = append(found, Mismatch{int(i), int(j), values[k], estimate[k]})
		}
	})
	return found, nil
}
