// Package newton holds the one linear system that every phase solves, and the primal-dual step of the subproblem.
package newton

import (
	"errors"

	"malm/solver/internal/hessian"
	"malm/solver/internal/kkt"
	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// ErrSingular reports that the matrix has the wrong inertia, or gives no usable step.
var ErrSingular = errors.New("the Newton system is singular")

// Backward errors: what a step is refined to, what serves for an estimate, and what is useless.
const StepAccuracy, RoughAccuracy, worstAccuracy = 1e-10, 1e-6, 1e-4

// Ignored on the dual diagonal takes a row out of the system.
const Ignored = 1e100

// System is
//
//	⎡ H + diag(Primal)       Jᵀ      ⎤
//	⎣        J          −diag(Dual)  ⎦ · Solution = RHS.
type System struct {
	Primal, Dual, RHS, Solution []float64
	Factorizations              int

	problem *nlp.Problem
	hessian *hessian.Hessian
	factors *kkt.System
	lowRank lowRank
}

// Reserve binds the system to a problem, and takes its vectors from the pool.
func (s *System) Reserve(pool *vec.Pool, p *nlp.Problem, h *hessian.Hessian, factors *kkt.System) {
	s.problem, s.hessian, s.factors = p, h, factors
	pool.Take(p.N, &s.Primal)
	pool.Take(p.M, &s.Dual)
	pool.Take(p.N+p.M, &s.RHS, &s.Solution)
}

// Factorize returns ErrSingular unless the inertia is (n, m, 0).
func (s *System) Factorize(at *nlp.Point) error {
	for _, j := range s.problem.Fixed {
		s.Primal[j] = 1
	}
	s.Factorizations++
	s.lowRank.ready = false
	ok, err := s.factors.Factorize(s.hessian.Values, at.J, s.Primal, s.Dual)
	if err == nil && !ok {
		return ErrSingular
	}
	return err
}

// FactorizeWhole is Factorize, after which solves also see the part of H that is kept out of the matrix.
func (s *System) FactorizeWhole(at *nlp.Point) error {
	if err := s.Factorize(at); err != nil {
		return err
	}
	return s.includeLowRank()
}

// SetTentative says whether the next systems can be done without. If so, they count as singular where the fastest
// factorisation that has served cannot solve them.
func (s *System) SetTentative(tentative bool) { s.factors.Tentative = tentative }

// Solve fills Solution from RHS.
func (s *System) Solve(accuracy float64) error {
	reached, err := s.factors.Solve(s.Solution, s.RHS, accuracy)
	if errors.Is(err, kkt.ErrInertia) || err == nil && !(reached <= worstAccuracy) {
		return ErrSingular
	}
	if err == nil && s.lowRank.ready {
		s.applyLowRank()
	}
	return err
}

// IsSure reports whether the last solve was so far within an accuracy, unrefined, that a similar one needs no check.
func (s *System) IsSure(accuracy float64) bool {
	const margin = 100
	return margin*s.factors.Unrefined() <= accuracy
}

// IgnoreSingular returns nil for ErrSingular, and any other error as it is.
func IgnoreSingular(err error) error {
	if errors.Is(err, ErrSingular) {
		return nil
	}
	return err
}
