package kkt

import (
	"math"

	"malm/solver/internal/arena"
	"malm/solver/internal/kernel"
)

const (
	// roundingLevel is a backward error that no path can be relied on to beat.
	roundingLevel = 0x1p-50
	// maxRefinements is about what a refactorisation on a stable path costs.
	maxRefinements = 12
	// stallRatio is the reduction of the error that a step must give for another to be worth trying.
	stallRatio = 0.25
	// With no other path to turn to, slow progress is better than none.
	lastRefinements, lastStallRatio = 30, 0.7
	// compensationLevel is the backward error below which rounding in the residual can cause a stall.
	compensationLevel = 1e-9
	// minKernelEntries is the size of a full J or H from which the kernels pay in a residual.
	minKernelEntries = 1024
	// sizeMargin keeps such a residual's upper bound clear of the tolerance.
	sizeMargin = 0.5
)

var infinity = math.Inf(1)

// refiner holds the vectors of iterative refinement.
type refiner struct {
	trial, work, savedRHS []float64
	tallies               []tally
	unrefined             float64
}

// Unrefined returns the backward error that the last measured solve had before refinement.
func (r *refiner) Unrefined() float64 { return r.unrefined }

// tallyFloats is the size of a tally.
const tallyFloats = 4

func refinerFloats(order int) int { return (tallyFloats + 3) * order }

// initRefiner returns the memory of the tallies and the trial, which is idle between solves.
func (r *refiner) initRefiner(order int, storage []float64) (idle []float64) {
	idle, storage = storage[:(tallyFloats+1)*order], storage[tallyFloats*order:]
	r.tallies = arena.View[tally](idle, order)
	r.trial, r.work, r.savedRHS = storage[:order], storage[order:][:order], storage[2*order:][:order]
	return idle
}

// protect returns rhs, or a copy if writing the solution would destroy it.
func (r *refiner) protect(rhs, solution []float64) []float64 {
	if len(rhs) == 0 || &rhs[0] != &solution[0] {
		return rhs
	}
	copy(r.savedRHS, rhs)
	return r.savedRHS
}

// refine solves on the current path. It leaves the best iterate in solution, and returns its backward error.
func (s *System) refine(solution, rhs []float64, tolerance float64) (best float64, err error) {
	path, x, trial := s.current(), solution, s.trial
	steps, ratio := maxRefinements, stallRatio
	if s.rung+1 == s.reachable {
		steps, ratio = lastRefinements, lastStallRatio
	}
	copy(x, rhs)
	if err := path.solve(&s.matrix, &s.resources, x); err != nil {
		return infinity, err
	}
	best, compensated := s.measure(x, rhs, tolerance, false), false
	s.unrefined = best
	for step := 0; step < steps && best > tolerance && best < infinity; step++ {
		if s.team.Poll(0) {
			return best, ErrInterrupted
		}
		for i := range trial {
			trial[i] = s.tallies[i].Residual
		}
		if err := path.solve(&s.matrix, &s.resources, trial); err != nil {
			return best, err
		}
		kernel.Axpy(1, x, trial)
		reached := s.measure(trial, rhs, tolerance, compensated)
		// The first step gets a pass: entries that should be zero can keep the error near 1 for a while.
		stalled := !(reached <= ratio*best) && (step > 0 || reached > best)
		if reached <= best {
			best, x, trial = reached, trial, x
		}
		if stalled && best > tolerance {
			if compensated || best > compensationLevel {
				break
			}
			best, compensated = s.measure(x, rhs, tolerance, true), true
		}
	}
	if len(x) > 0 && &x[0] != &solution[0] {
		copy(solution, x)
	}
	if s.interrupted() {
		return best, ErrInterrupted
	}
	return best, nil
}

// measure tallies the residual of x, and returns the backward error of Oettli and Prager: the largest
// |rhs − K·x| / (|rhs| + |K||x|). It may return an upper bound, if that is within tolerance.
// When interrupted it returns +Inf, and the next poll says why.
func (s *System) measure(x, rhs []float64, tolerance float64, compensated bool) float64 {
	startTallies(s.tallies[:s.n], x, rhs, s.primal, 1)
	startTallies(s.tallies[s.n:], x[s.n:], rhs[s.n:], s.dual, -1)
	if s.interrupted() {
		return infinity
	}
	if s.hasLargeFullHessian() {
		s.tallyFullHessian(s.tallies)
	} else {
		kernel.TallySparse(s.tallies, 0, s.h.Start, s.h.Index, s.hessian)
	}
	if s.interrupted() {
		return infinity
	}
	switch {
	case s.hasFullJacobian() && s.m*s.n >= minKernelEntries && !compensated:
		s.tallyFull(s.tallies, x, s.work, sizeMargin*tolerance)
	case s.elements != nil:
		s.tallyElements(s.tallies)
	default:
		kernel.TallySparse(s.tallies, s.n, s.j.Start, s.j.Index, s.jacobian)
	}
	if compensated {
		s.compensateResiduals(s.tallies, s.work, rhs)
	}
	return worstRatio(s.tallies)
}
