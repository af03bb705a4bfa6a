package solver_test

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"malm/solver"
)

// measured is what the functions of a dense problem say of a point. It shares no code with the solver.
type measured struct {
	f, penalty float64
	gradient   vec
	c          vec
	jacobian   []vec
	// excess is how far each hard row lies beyond its limits, and 0 for a soft one.
	excess vec
}

func measure(p *solver.Problem, x vec) measured {
	m := measured{gradient: make(vec, p.N), c: make(vec, p.M), excess: make(vec, p.M)}
	if p.Objective != nil {
		m.f, _ = p.Objective(x)
		_ = p.Gradient(m.gradient, x)
	}
	entries := make(vec, p.M*p.N)
	_, _ = p.Constraints(m.c, x), p.Jacobian(entries, x)
	m.jacobian = slices.Collect(slices.Chunk(entries, p.N))
	for i, c := range m.c {
		low, high := rowLimits(p, i)
		if excess, omega := c-max(low, min(c, high)), entry(p.Omega, i, 0); omega > 0 {
			m.penalty += excess * excess / (2 * omega)
		} else {
			m.excess[i] = excess
		}
	}
	return m
}

func (m measured) value() float64 { return m.f + m.penalty }

func (m measured) meetsRows(tol float64) bool {
	for i, excess := range m.excess {
		if !(math.Abs(excess) <= tol*max(1, math.Abs(m.c[i]))) {
			return false
		}
	}
	return true
}

// termSize is the size of the terms of a row, and so of its rounding error.
func (m measured) termSize(row int, x vec) float64 {
	size := math.Abs(m.c[row])
	for j, slope := range m.jacobian[row] {
		size += math.Abs(slope * x[j])
	}
	return max(1, size)
}

// lagrangianHessian is ∇²f − Σ yᵢ∇²cᵢ.
func lagrangianHessian(p *solver.Problem, x, y vec) *mat.SymDense {
	triangle, h := make(vec, p.N*(p.N+1)/2), mat.NewSymDense(p.N, nil)
	_ = p.Hessian(triangle, x, 1, floats.ScaleTo(make(vec, p.M), -1, y))
	for j := range p.N {
		for k := range j + 1 {
			h.SetSym(j, k, triangle[j*(j+1)/2+k])
		}
	}
	return h
}

// checkCurvature refuses a stationary point with clearly negative curvature along its active limits. One limit
// without a multiplier may be left as well, since either a direction or its opposite respects it.
func checkCurvature(p *solver.Problem, r *solver.Result) error {
	const near, noMultiplier, negative = 1e-3, 1e-9, -1e-2
	m, h := measure(p, r.X), lagrangianHessian(p, r.X, r.Multipliers)
	size := max(1, mat.Norm(h, inf))
	var normals []vec
	var loose []int
	hold := func(normal vec, low, high, multiplier float64) {
		if low < high && math.Abs(multiplier) <= noMultiplier {
			loose = append(loose, len(normals))
		}
		normals = append(normals, normal)
	}
	for j, x := range r.X {
		if low, high := entry(p.XLower, j, -inf), entry(p.XUpper, j, inf); min(x-low, high-x) <= near {
			unit := make(vec, p.N)
			unit[j] = 1
			hold(unit, low, high, r.BoundMultipliers[j])
		}
	}
	for i, c := range m.c {
		switch low, high := rowLimits(p, i); {
		case min(c-low, high-c) > near:
		case entry(p.Omega, i, 0) > 0:
			h.SymRankOne(h, 1/p.Omega[i], mat.NewVecDense(p.N, m.jacobian[i]))
		default:
			hold(m.jacobian[i], low, high, r.Multipliers[i])
		}
	}
	if _, independent := leastCurvature(h, normals); !independent {
		return nil // other multipliers would do as well, and give another curvature
	}
	choices := [][]vec{normals}
	for _, k := range loose {
		choices = append(choices, slices.Delete(slices.Clone(normals), k, k+1))
	}
	rounding := float64(p.N) * 0x1p-52 * mat.Norm(h, inf) // of the eigenvalues, in which a penalty may put 1e24
	for _, held := range choices {
		if least, _ := leastCurvature(h, held); least+rounding < negative*size {
			return fmt.Errorf("a feasible direction has the curvature %.3g", least)
		}
	}
	return nil
}

// leastCurvature is the least eigenvalue of h across the normals, or 0 if that is less.
func leastCurvature(h *mat.SymDense, normals []vec) (least float64, independent bool) {
	n := h.SymmetricDim()
	projector := mat.NewSymDense(n, nil)
	for j := range n {
		projector.SetSym(j, j, 1)
	}
	for _, normal := range normals {
		var rest mat.VecDense
		rest.MulVec(projector, mat.NewVecDense(n, normal))
		length := rest.Norm(2)
		if length <= 1e-2*max(1, largest(normal)) {
			return 0, false
		}
		projector.SymRankOne(projector, -1/(length*length), &rest)
	}
	var reduced mat.Dense
	var eigen mat.EigenSym
	reduced.Product(projector, h, projector)
	if !eigen.Factorize(mat.NewSymDense(n, reduced.RawMatrix().Data), false) {
		return 0, false
	}
	return min(0, eigen.Values(nil)[0]), true
}

// checkInfeasible tests that the hard rows' squared violation is above 0 and stationary within the bounds.
func checkInfeasible(p *solver.Problem, x vec) error {
	m := measure(p, x)
	if m.meetsRows(1e-8) {
		return fmt.Errorf("the hard rows are met to %g", largest(m.excess))
	}
	for j := range x {
		slope, terms := 0.0, largest(m.excess)
		for i, excess := range m.excess {
			slope, terms = slope+excess*m.jacobian[i][j], terms+math.Abs(excess*m.jacobian[i][j])
		}
		room := entry(p.XUpper, j, inf) - x[j]
		if slope > 0 {
			room = x[j] - entry(p.XLower, j, -inf)
		}
		if !(math.Abs(slope)*min(1, room) <= 1e-4*terms) {
			return fmt.Errorf("the squared violation has the slope %.3g in x[%d], against terms of %.3g", slope, j, terms)
		}
	}
	return nil
}

// checkBestPoint tests x against the points that the solve went through. It is strict with them and lenient
// with x, and asks for both norms of the violation to be lower, so that any fair ranking passes.
func checkBestPoint(p *solver.Problem, x vec, seen []vec) error {
	const clearly = 0.9
	best := measure(p, x)
	feasible := best.meetsRows(checkTol)
	for k, point := range seen {
		switch m := measure(p, point); {
		case !feasible:
			if largest(m.excess) < clearly*largest(best.excess) && floats.Norm(m.excess, 2) < clearly*floats.Norm(best.excess, 2) {
				return fmt.Errorf("the violation is %.3g, but was %.3g after step %d", largest(best.excess), largest(m.excess), k+1)
			}
		case largest(m.excess) <= 1e-9 && m.value() < best.value()-1e-4*max(1, math.Abs(best.value())):
			return fmt.Errorf("the value is %.6g, but was %.6g at the feasible point of step %d", best.value(), m.value(), k+1)
		}
	}
	return nil
}
