// Package root solves equations by Newton's method, damped by Deuflhard's test of natural monotonicity: a step is good
// if the next one, from the same factorisation, would be shorter. That test does not depend on the rows' units, so it
// takes full steps on badly conditioned systems, where the violation itself would allow only tiny ones.
package root

import (
	"errors"
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

const (
	// shortestStep is the damping at which Newton's method is given up.
	shortestStep = 1e-3
	// It is also given up after maxSlow steps that leave more than the share slowContraction of themselves.
	maxSlow, slowContraction = 100, 0.2
	// negligibleTerms ends the approach to a root at which all of a row's terms vanish.
	negligibleTerms = 1e-30
	// δ only keeps a zero block out of the matrix. The fastest factorisations can bear firstDelta. It falls to
	// leastDelta once it shortens a step by the share visibleDamping.
	firstDelta, leastDelta, visibleDamping = 1e-16, 1e-24, 1e-6
)

type solver struct {
	*phase.State
	dx    []float64
	delta float64
	// size is that of the last step, and contraction the ratio of the next one to it.
	size, contraction float64
	// sure says that the factorisation gives the size of a step without refinement.
	sure bool
}

// Run returns Done at a root, and otherwise Stalled. With fewer rows than unknowns its steps are the shortest ones.
// work has room for n values.
func Run(s *phase.State, work []float64) (phase.Reason, error) {
	r := solver{State: s, dx: work, delta: firstDelta, size: 1, contraction: 1}
	clear(s.At.Y)
	clear(s.Trial.Y)
	clear(s.Curvature.Values)
	s.Last = phase.Parameters{}
	s.Assess()
	for slow := 0; s.Constant && !r.isAtRoot(); {
		if err := s.MayStep(); err != nil {
			return phase.Going, err
		}
		length, err := r.step()
		if length < 1 && s.Now.Error() <= s.Tol && r.size <= s.Tol { // only rounding damps so short a step
			return phase.Done, newton.IgnoreSingular(err)
		}
		if length == 0 || err != nil {
			return phase.Stalled, newton.IgnoreSingular(err)
		}
		if r.contraction > slowContraction {
			slow++
		}
		s.Advance()
		s.Assess()
		if err := s.Record(length); err != nil || slow > maxSlow {
			return phase.Stalled, err
		}
	}
	return phase.Done, nil
}

// isAtRoot also holds each row to the size of its own terms, which may be far smaller than at the start.
func (r *solver) isAtRoot() bool {
	if !(r.Now.Error() <= r.Tol/100 || r.Now.Error() <= r.Tol && r.size*r.contraction <= r.Tol) {
		return false
	}
	for i, c := range r.At.C {
		if excess := math.Abs(r.Excess(c, i)); excess > negligibleTerms && excess > optimality.LooseTol*r.RowSize(r.At, i) {
			return false
		}
	}
	return true
}

// step fills the trial point, and returns its length, or 0.
func (r *solver) step() (length float64, err error) {
	if err := r.factorize(); err != nil {
		return 0, err
	}
	size, err := r.correction(r.At, newton.StepAccuracy)
	if err != nil || !(size > 0) {
		return 0, err
	}
	if r.delta > leastDelta && r.damping() > visibleDamping*size*size {
		r.delta = leastDelta
		return r.step()
	}
	copy(r.dx, r.System.Solution)
	r.sure = r.System.IsSure(newton.RoughAccuracy)
	// Towards a singular root, each step is half of the last, and a double one goes nearly all the way.
	length = 1
	if math.Abs(size/r.size-0.5) < 0.02 {
		length = 1.98
	}
	for ; length >= shortestStep; length = min(1, math.Exp2(math.Ceil(math.Log2(length)))/2) {
		next, err := r.try(length)
		wanted := 1 - length/4
		if length > 1 {
			wanted = r.contraction
		}
		if err == nil && next <= wanted*size {
			if err = r.Complete(r.Trial); err == nil {
				r.size, r.contraction = size, next/size
				return length, nil
			}
		}
		if err = newton.IgnoreSingular(phase.IgnoreUndefined(err)); err != nil {
			return 0, err
		}
	}
	return 0, nil
}

// damping is Σ δy². Along a singular value σ, that is δ/σ² times the squared size of the step.
func (r *solver) damping() (sum float64) {
	for i, y := range r.System.Solution[r.N:] {
		sum += r.System.Dual[i] * y * y
	}
	return sum
}

// try evaluates the rows after a part of the step, cut off short of the bounds, and returns the size of the next step.
func (r *solver) try(length float64) (float64, error) {
	if err := r.Interrupt(); err != nil {
		return 0, err
	}
	share := 1 - vec.Clamp(r.Now.Infeasibility, 1e-8, 1-phase.BoundaryFraction)
	for j, x := range r.At.X {
		r.Trial.X[j] = x + vec.Clamp(length*r.dx[j], share*(r.Lower[j]-x), share*(r.Upper[j]-x))
	}
	if err := r.RowValues(r.Trial); err != nil {
		return 0, err
	}
	if r.sure {
		return r.correction(r.Trial, math.Inf(1))
	}
	return r.correction(r.Trial, newton.RoughAccuracy)
}

// factorize measures steps relative to x. Rows that depend on one another need the usual floor.
func (r *solver) factorize() (err error) {
	for j, x := range r.At.X {
		size := r.Size(j, x)
		r.System.Primal[j] = 1 / (size * size)
	}
	for _, delta := range [...]float64{r.delta, newton.FirstFloor(r.M)} {
		for i, c := range r.At.C {
			// A row that was scaled down for its slope at the start may have flattened far below δ.
			values, _ := r.Row(r.At, i)
			slope := min(1, max(vec.MaxAbs(values), r.Scale.Row[i]))
			if r.System.Dual[i] = delta * slope * slope; r.HasSlack(i) && r.Excess(c, i) == 0 {
				r.System.Dual[i] = newton.Ignored
			}
		}
		if err = r.System.Factorize(r.At); !errors.Is(err, newton.ErrSingular) {
			break
		}
	}
	return err
}

// correction leaves the Newton step for the rows' values at p in the system's solution, and returns its size.
func (r *solver) correction(p *nlp.Point, accuracy float64) (size float64, err error) {
	system := &r.System
	clear(system.RHS[:r.N])
	for i, c := range p.C {
		system.RHS[r.N+i] = -r.Excess(c, i)
	}
	err = system.Solve(accuracy)
	for j, dx := range system.Solution[:r.N] {
		size += system.Primal[j] * dx * dx
	}
	return math.Sqrt(size), err
}
