// Package sqp holds the primal-dual active-set method: Newton steps with the active limits as equalities, after each
// of which a limit that was crossed joins, and one whose multiplier has the wrong sign leaves. Near a solution the
// active limits are almost known, and a barrier would only blur them.
package sqp

import (
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

const (
	maxSteps = 8
	// tie is the curvature that holds a variable at its bound, and the δ that lets a row go.
	tie = 1e30
	// setback is the growth of the error, over the least so far, at which the method is abandoned.
	setback = 1e3
)

// activeSet is one run of the method.
type activeSet struct {
	*phase.State
	// side is above 0 for a variable that is held at its lower bound, and below 0 at its upper one.
	side []float64
}

// Run starts from the current x and y, and from the variables' z, which it overwrites. It returns Stalled, wherever
// it is, unless the steps converge quickly.
func Run(s *phase.State, z []float64) (phase.Reason, error) {
	a := activeSet{s, z}
	for j, x := range s.At.X {
		if s.Room(j, x, z[j]) >= math.Abs(z[j]) {
			a.side[j] = 0
		}
	}
	s.Last = phase.Parameters{}
	s.Assess()
	least := math.Inf(1)
	for range maxSteps {
		if err := a.step(); err != nil {
			return phase.Stalled, newton.IgnoreSingular(phase.IgnoreUndefined(err))
		}
		// Convergence is quadratic, so a step of this size leaves an error of about tol.
		if s.Now.Error() <= s.Tol && vec.RelativeSize(s.System.Solution, s.At.X) <= 10*math.Sqrt(s.Tol) {
			return a.stationaryOrMinimal(), nil
		}
		least = min(least, s.Now.Error())
		if s.Now.Error() > setback*least {
			break
		}
		a.updateSides()
	}
	return phase.Stalled, nil
}

// stationaryOrMinimal returns Minimal if each limit that was held has a multiplier. The last factorisation has then
// covered every direction that could lead lower.
func (a activeSet) stationaryOrMinimal() phase.Reason {
	weak := math.Sqrt(a.Tol)
	for j, side := range a.side {
		if side != 0 && math.Abs(a.Dual.Value[j]) < weak {
			return phase.Stationary
		}
	}
	for i, y := range a.At.Y {
		if a.HasSlack(i) && a.System.Dual[i] != tie && math.Abs(y) < weak {
			return phase.Stationary
		}
	}
	return phase.Minimal
}

func (a activeSet) bound(j int) float64 {
	if a.side[j] > 0 {
		return a.Lower[j]
	}
	return a.Upper[j]
}

// step leaves its dx in the system's solution.
func (a activeSet) step() error {
	if err := a.MayStep(); err != nil {
		return err
	}
	if err := a.solve(); err != nil {
		return err
	}
	p, q, system := a.At, a.Trial, &a.System
	for j, x := range p.X {
		if q.X[j] = vec.Clamp(x+system.Solution[j], a.Lower[j], a.Upper[j]); a.side[j] != 0 {
			q.X[j] = a.bound(j)
		}
	}
	for i, y := range p.Y {
		if q.Y[i] = y - system.Solution[a.N+i]; system.Dual[i] == tie {
			q.Y[i] = 0
		}
	}
	if err := a.Evaluate(q); err != nil {
		return err
	}
	a.Advance()
	a.Assess()
	if err := a.Record(1); err != nil || !a.Coarse() || a.Now.Error() > phase.SharpenAt {
		return err
	}
	return a.SharpenDerivatives()
}

func (a activeSet) solve() error {
	p, system := a.At, &a.System
	if known, err := a.Curvature.Exact(p, 1, p.Y); err != nil {
		return err
	} else if !known {
		return newton.ErrSingular
	}
	for j, x := range p.X {
		if system.Primal[j], system.RHS[j] = 0, -a.Dual.Value[j]; a.side[j] != 0 {
			system.Primal[j] = tie
			system.RHS[j] += tie * (a.bound(j) - x)
		}
	}
	subproblem := newton.Subproblem{Floor: newton.FirstFloor(a.M)}
	for i, y := range p.Y {
		shifted := p.C[i] + a.Omega[i]*y
		if limit := vec.Clamp(shifted-y, a.Lower[a.N+i], a.Upper[a.N+i]); limit != shifted-y || !a.HasSlack(i) {
			system.Dual[i], system.RHS[a.N+i] = a.Omega[i]+subproblem.OmegaTildeOf(&a.Problem, i), limit-shifted
		} else {
			system.Dual[i], system.RHS[a.N+i] = tie, -tie*y
		}
	}
	err := system.Factorize(p)
	if err == nil {
		err = system.Solve(newton.StepAccuracy)
	}
	if err == nil && vec.RelativeSize(system.Solution, p.X) > 1 {
		return newton.ErrSingular
	}
	return err
}

func (a activeSet) updateSides() {
	for j, x := range a.At.X {
		switch dx := a.System.Solution[j]; {
		case a.side[j] != 0:
			if a.side[j]*a.Dual.Value[j] < 0 {
				a.side[j] = 0
			}
		case x == a.Lower[j] && dx < 0:
			a.side[j] = 1
		case x == a.Upper[j] && dx > 0:
			a.side[j] = -1
		}
	}
}
