package newton

import (
	"errors"

	"gonum.org/v1/gonum/floats"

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
	Use              Use

	system *System
	// rho is ρs.
	rho []float64
}

// Use is the largest share of any gap, and of any z, that the whole of a step takes away.
type Use struct{ Gap, Z float64 }

// Longest returns the largest lengths up to 1 at which the step takes no more than the given share.
func (u Use) Longest(share float64) (primal, dual float64) {
	return share / max(share, u.Gap), share / max(share, u.Z)
}

const (
	// The rule for the shift is Wächter and Biegler's, with finer steps, because a shift that is too large costs steps.
	firstShift, leastShift               = 1e-4, 1e-24
	shiftFall, firstShiftRise, shiftRise = 5, 10, 4
	// ampleShift times H outweighs it. A last shift beyond that served multipliers which have since been dropped.
	ampleShift = 100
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
	pool.Take(p.M, &s.Lambda, &s.Y, &s.Delta, &s.Residual, &s.rho)
	pool.Take(p.N+p.M, &s.V, &s.Sigma)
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
	p, sigma := s.system.problem, s.Sigma
	clear(sigma)
	gap, z := at.Gap[:len(p.Limits)], at.Z[:len(p.Limits)]
	for k, l := range p.Limits {
		sigma[l.Index] += z[k] / gap[k]
	}
	s.FormResidual(s.Residual, p, at)
	m, tilde := len(p.Omega), s.tildes()
	low, high, sigma, delta, dual := p.Lower[p.N:][:m], p.Upper[p.N:][:m], sigma[p.N:][:m], s.Delta[:m], s.system.Dual[:m]
	for i, omega := range p.Omega {
		hasSlack := low[i] != high[i]
		delta[i] = omega + tilde.of(omega, hasSlack)
		if dual[i] = delta[i]; hasSlack {
			sigma[i] += leastSigma
			dual[i] += 1 / sigma[i]
		}
	}
}

// Compute factorises with rising shifts from least to largest, until the inertia is right and solve succeeds.
// solve fills the step, by calls of Solve.
func (s *Step) Compute(at *nlp.Point, least, largest float64, solve func() error) error {
	system := s.system
	s.linearise(at)
	for s.Shift = least; s.Shift <= largest; s.raiseShift() {
		copy(system.Primal, s.Sigma)
		if diagonal := s.Shift + system.hessian.LimitedDiagonal(); diagonal != 0 {
			floats.AddConst(diagonal, system.Primal)
		}
		err := system.FactorizeWhole(at)
		if err == nil {
			err = solve()
		}
		if err == nil && system.problem.RelativeSize(s.V, at.X) > absurdStep {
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
		ample := ampleShift * max(1, vec.MaxAbs(s.system.hessian.Values))
		s.Shift = vec.Clamp(s.LastShift/shiftFall, leastShift, ample)
	case s.LastShift == 0:
		s.Shift *= firstShiftRise
	default:
		s.Shift *= shiftRise
	}
}

// Solve fills the step for Residual and Target, from the factorisation in hand. dual is ∇f − Jᵀy.
func (s *Step) Solve(at *nlp.Point, dual []float64, accuracy float64) error {
	s.formRHS(at, dual)
	if err := s.system.Solve(accuracy); err != nil {
		return err
	}
	n := copy(s.V, s.system.Solution[:len(dual)])
	floats.ScaleTo(s.Y, -1, s.system.Solution[n:])
	s.SlackChanges(s.V[n:], at, s.rho, s.Residual)
	s.recoverZ(at)
	return nil
}

func (s *Step) formRHS(at *nlp.Point, dual []float64) {
	p, rhs, mu := s.system.problem, s.system.RHS, s.Mu
	floats.ScaleTo(rhs[:p.N], -1, dual)
	floats.ScaleTo(rhs[p.N:], -1, at.Y)
	gap, target := at.Gap[:len(p.Limits)], s.Target[:len(p.Limits)]
	for k, l := range p.Limits {
		rhs[l.Index] += l.Sign * (target[k]/gap[k] - mu*float64(l.Damping))
	}
	m := len(s.Residual)
	rhs, rho, sigma := rhs[p.N:][:m], s.rho[:m], s.Sigma[p.N:][:m]
	for i, residual := range s.Residual {
		if rho[i], rhs[i] = -rhs[i], -residual; sigma[i] != 0 { // only a row with a slack has a Σ
			rhs[i] -= rho[i] / sigma[i]
		}
	}
}

// SlackChanges recovers ds from the system's solution, by whichever of its two equations does not divide by a small
// number. A nil rho stands for zeros.
func (s *Step) SlackChanges(ds []float64, at *nlp.Point, rho, residual []float64) {
	p, solution, m := s.system.problem, s.system.Solution, len(ds)
	for i, sigma := range s.Sigma[p.N:][:m] {
		switch dy := -solution[p.N+i]; {
		case sigma == 0:
			ds[i] = 0
		case sigma < 1:
			ds[i] = p.RowProduct(at, i, solution) + s.Delta[i]*dy + residual[i]
		case rho == nil:
			ds[i] = -dy / sigma
		default:
			ds[i] = -(rho[i] + dy) / sigma
		}
	}
}

// recoverZ fills Z and Use.
func (s *Step) recoverZ(at *nlp.Point) {
	limits, dv, use := s.system.problem.Limits, s.V, Use{}
	gap, z, target, dz := at.Gap[:len(limits)], at.Z[:len(limits)], s.Target[:len(limits)], s.Z[:len(limits)]
	for k, l := range limits {
		closing := -l.Sign * dv[l.Index]
		dz[k] = (target[k]+z[k]*closing)/gap[k] - z[k]
		if closing > use.Gap*gap[k] {
			use.Gap = closing / gap[k]
		}
		if -dz[k] > use.Z*z[k] {
			use.Z = -dz[k] / z[k]
		}
	}
	s.Use = use
}
