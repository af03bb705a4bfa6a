package newton

import (
	"errors"

	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// Step is a Newton step on the subproblem. With δ = ω + ω̃, Σ = z/gap summed over each unknown's limits, and t the
// wanted gap·z, the conditions of the subproblem and their linearisation are
//
//	ρx = ∇f − Jᵀy − Σ sign·t/gap      (H + Σx + ξI)·dx − Jᵀdy = −ρx
//	ρs = y − Σ sign·t/gap                        Σs·ds + dy   = −ρs
//	r  = c − s + ωy + ω̃(y − λ)               J·dx − ds + δ·dy = −r
//
// Eliminating ds leaves a system of order n + m, in which the shift ξ gives the inertia (n, m, 0):
//
//	⎡ H + Σx + ξI      Jᵀ      ⎤ ⎡  dx ⎤   ⎡ −ρx         ⎤
//	⎣      J       −δ − 1/Σs   ⎦ ⎣ −dy ⎦ = ⎣ −r − ρs/Σs  ⎦
type Step struct {
	Subproblem
	// V, Y and Z are the changes of those of a point.
	V, Y, Z []float64
	// Residual is r, and Target is t.
	Sigma, Delta, Residual, Target []float64
	// Shift is ξ, and LastShift the last one above 0.
	Shift, LastShift float64

	system *System
	rho    []float64
}

const (
	// The rule for the shift is Wächter and Biegler's, with finer steps, because a shift that is too large costs steps.
	firstShift, leastShift               = 1e-4, 1e-24
	shiftFall, firstShiftRise, shiftRise = 5, 10, 4
	// LargestShift is where the search for a shift gives up.
	LargestShift = 1e40
	// absurdStep is the relative length at which a step shows that the system is singular after all.
	absurdStep = 1e14
	// leastSigma stands in for the 0 of a row that has no limits.
	leastSigma = 1e-40
)

// Reserve binds the step to a system, and takes its vectors from the pool.
func (s *Step) Reserve(pool *vec.Pool, system *System) {
	p := system.problem
	s.system = system
	pool.Take(p.M, &s.Lambda, &s.Y, &s.Delta, &s.Residual)
	pool.Take(p.N+p.M, &s.V, &s.Sigma, &s.rho)
	pool.Take(cap(p.Limits), &s.Z, &s.Target)
}

// Begin sets λ, ω̃ and μ to 0, and forgets earlier shifts.
func (s *Step) Begin() {
	clear(s.Lambda)
	s.OmegaTilde, s.Mu, s.Floor = 0, 0, FirstFloor(len(s.Lambda))
	s.Shift, s.LastShift = 0, 0
}

// linearise fills everything in the system but H and the shift.
func (s *Step) linearise(at *nlp.Point) {
	p, dual := s.system.problem, s.system.Dual
	clear(s.Sigma)
	for k, l := range p.Limits {
		s.Sigma[l.Index] += at.Z[k] / at.Gap[k]
	}
	for i, omega := range p.Omega {
		s.Delta[i], s.Residual[i] = omega+s.OmegaTildeOf(p, i), s.RowResidual(p, at, i)
		if dual[i] = s.Delta[i]; p.HasSlack(i) {
			s.Sigma[p.N+i] += leastSigma
			dual[i] += 1 / s.Sigma[p.N+i]
		}
	}
}

// Compute factorises with rising shifts from least to largest, until the inertia is right and solve succeeds.
// solve fills the step, by calls of Solve.
func (s *Step) Compute(at *nlp.Point, least, largest float64, solve func() error) error {
	system := s.system
	s.linearise(at)
	for s.Shift = least; s.Shift <= largest; s.raiseShift() {
		diagonal := s.Shift + system.hessian.LimitedDiagonal()
		for j := range system.Primal {
			system.Primal[j] = s.Sigma[j] + diagonal
		}
		err := system.FactorizeWhole(at)
		if err == nil {
			err = solve()
		}
		if err == nil && vec.RelativeSize(s.V, at.X) > absurdStep {
			err = ErrSingular
		}
		if err == nil && s.Shift > 0 {
			s.LastShift = s.Shift
		}
		if !errors.Is(err, ErrSingular) {
			return err
		}
		if err = system.problem.Interrupt(); err != nil {
			return err
		}
	}
	return ErrSingular
}

func (s *Step) raiseShift() {
	switch {
	case s.Shift == 0 && s.LastShift == 0:
		s.Shift = firstShift
	case s.Shift == 0:
		s.Shift = max(leastShift, s.LastShift/shiftFall)
	case s.LastShift == 0:
		s.Shift *= firstShiftRise
	default:
		s.Shift *= shiftRise
	}
}

// Solve fills the step for Residual and Target, from the factorisation in hand. dual is ∇f − Jᵀy.
func (s *Step) Solve(at *nlp.Point, dual []float64, accuracy float64) error {
	system, p, rho := s.system, s.system.problem, s.rho
	n := p.N
	copy(rho, dual)
	copy(rho[n:], at.Y)
	for k, l := range p.Limits {
		rho[l.Index] -= l.Sign * (s.Target[k]/at.Gap[k] - s.Mu*float64(l.Damping))
	}
	for j := range n {
		system.RHS[j] = -rho[j]
	}
	for i, residual := range s.Residual {
		if system.RHS[n+i] = -residual; p.HasSlack(i) {
			system.RHS[n+i] -= rho[n+i] / s.Sigma[n+i]
		}
	}
	if err := system.Solve(accuracy); err != nil {
		return err
	}
	copy(s.V, system.Solution[:n])
	for i, residual := range s.Residual {
		s.Y[i] = -system.Solution[n+i]
		s.V[n+i] = s.SlackChange(at, i, rho[n+i], residual)
	}
	for k, l := range p.Limits {
		s.Z[k] = (s.Target[k]-at.Z[k]*l.Sign*s.V[l.Index])/at.Gap[k] - at.Z[k]
	}
	return nil
}

// SlackChange recovers ds from the system's solution, by whichever of its two equations does not divide by a small number.
func (s *Step) SlackChange(at *nlp.Point, row int, rho, residual float64) float64 {
	p, solution := s.system.problem, s.system.Solution
	if !p.HasSlack(row) {
		return 0
	}
	dy := -solution[p.N+row]
	if sigma := s.Sigma[p.N+row]; sigma >= 1 {
		return -(rho + dy) / sigma
	}
	return p.RowProduct(at, row, solution) + s.Delta[row]*dy + residual
}

// LongestDual returns the largest α ≤ 1 for which α·dz uses no more than the given share of any z.
func (s *Step) LongestDual(at *nlp.Point, share float64) float64 {
	alpha := 1.0
	for k, dz := range s.Z {
		if room := share * at.Z[k]; -alpha*dz > room {
			alpha = -room / dz
		}
	}
	return alpha
}
