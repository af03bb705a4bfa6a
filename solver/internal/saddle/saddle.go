// Package saddle leaves stationary points that are no minimisers. Newton's method keeps every symmetry of its
// start, and so can end on one.
package saddle

import (
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

const (
	// escapeRange is how far an escape may leave a row, relative to the size of its terms.
	escapeRange = 0.1
	// crossing is the share of a row's first-order terms by which an escape may cross its limits.
	crossing = 1e-3
	// held is the largest curvature that stands for an active limit.
	held = 1e30
)

// Escape looks for negative curvature at the current point, from its x and y alone. It returns Done after a step to
// a lower point, and otherwise Minimal. It leaves in H only what it has measured. work has room for n values.
func Escape(s *phase.State, work []float64, seed uint64) (phase.Reason, error) {
	if known, err := formCurvature(s, work); err != nil || !known {
		clear(s.Curvature.Values)
		return phase.Minimal, err
	}
	curvature, err := s.System.NegativeCurvature(s.At, work, seed)
	if err != nil || curvature == 0 {
		return phase.Minimal, err
	}
	noise := max(10*vec.Epsilon, s.Tol/100) * (1 + math.Abs(s.At.F))
	moved, err := s.Descend(curvature, noise, func() (float64, error) { return lagrangianDecrease(s, work) })
	if err != nil || !moved {
		return phase.Minimal, err
	}
	if err := s.MayStep(); err != nil {
		return phase.Going, err
	}
	copy(s.Trial.Y, s.At.Y)
	s.Advance()
	s.Assess()
	return phase.Done, s.Record(1)
}

// formCurvature fills H and the diagonal sigma, and reports whether there is anything to look for at a fair price.
func formCurvature(s *phase.State, sigma []float64) (bool, error) {
	holdActiveLimits(s, sigma)
	if s.Estimates() && s.Curvature.IsSecant() && s.Hessian == nil {
		return formAmongSymmetric(s, sigma)
	}
	if s.Estimates() && s.Curvature.IsSecant() && len(symmetricVariables(s)) == 0 {
		return false, nil
	}
	return s.Curvature.Exact(s.At, 1, s.At.Y)
}

// holdActiveLimits gives each limit the curvature multiplier/distance, as Coleman and Li do. One whose multiplier
// is within tol of 0 stays free, so that a point can leave it.
func holdActiveLimits(s *phase.State, sigma []float64) {
	curvature := func(index int, value, multiplier, doubt float64) float64 {
		return vec.Min(vec.Max(0, math.Abs(multiplier)-doubt)/(s.Room(index, value, multiplier)+1/held), held)
	}
	for j, x := range s.At.X {
		sigma[j] = curvature(j, x, s.Dual.Value[j], doubt(s, j))
	}
	subproblem := newton.Subproblem{Floor: newton.FirstFloor(s.M)}
	for i, y := range s.At.Y {
		if s.System.Dual[i] = s.Omega[i] + subproblem.OmegaTildeOf(&s.Problem, i); s.HasSlack(i) {
			s.System.Dual[i] += 1 / (curvature(s.N+i, s.At.C[i]+s.Omega[i]*y, y, s.Tol) + 1/held)
		}
	}
}

// doubt is the largest multiplier of a bound that cannot be told from 0.
func doubt(s *phase.State, j int) float64 {
	if s.Estimates() {
		return max(s.Tol, phase.SharpenAt) + s.Dual.Error[j]
	}
	return s.Tol
}

// lagrangianDecrease is the fall in f − yᵀ(c − s) at the trial point, which to second order is the fall in f along the rows.
func lagrangianDecrease(s *phase.State, dx []float64) (float64, error) {
	p, q := s.At, s.Trial
	for j, x := range p.X {
		dx[j] = q.X[j] - x
	}
	if crossesRow(s, dx) {
		return 0, nil
	}
	if err := s.Values(q); err != nil {
		return 0, err
	}
	decrease := p.F - q.F
	for i, y := range p.Y {
		slack, shift := 0.0, s.Omega[i]*y
		if s.HasSlack(i) {
			slack = s.RowProduct(p, i, dx)
		}
		if math.Abs(s.Excess(q.C[i]+shift, i)) > escapeRange*(1+s.RowSize(p, i)) {
			return 0, nil
		}
		decrease += y * (q.C[i] - p.C[i] - slack)
	}
	return decrease, nil
}

// crossesRow reports whether dx leaves an inequality already to first order.
func crossesRow(s *phase.State, dx []float64) bool {
	p, length := s.At, vec.MaxAbs(dx)
	for i, y := range p.Y {
		values, _ := s.Row(p, i)
		if s.HasSlack(i) && math.Abs(s.Excess(p.C[i]+s.Omega[i]*y+s.RowProduct(p, i, dx), i)) > s.Tol+crossing*length*vec.MaxAbs(values) {
			return true
		}
	}
	return false
}
