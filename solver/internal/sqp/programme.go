package sqp

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/newton"
	"malm/solver/internal/phase"
	"malm/solver/internal/qp"
	"malm/solver/internal/vec"
)

const (
	// The shift ξ follows the rule of the barrier's steps.
	firstShift, leastShift, shiftFall, shiftRise = 1e-4, 1e-20, 5, 4
	// A shifted step that is overreach times the radius is shortened by a larger shift.
	overreach = 3
	// These bound the working sets of one programme. briefBudget, about the cost of a whole solve by the barrier, is
	// for those that can be done without.
	usualBudget, largestBudget, briefBudget = 100, 500, 25
	// ω̃ is the share floorShare of the barrier's floor, and falls where H exceeds usualCurvature.
	floorShare, usualCurvature = 1e-2, 100
	// Beside the slope of f, multipliers that jump by clashingPull show that the linearised rows clash. Those that have
	// grown to endlessPull may have no limit.
	clashingPull, endlessPull = 1e4, 1e3
	// A blended step may be blendReach times as long as that of BFGS, or twice as long as the last one.
	blendReach = 10
)

// solveProgramme fills d, y and side.
func (m *Method) solveProgramme() error {
	q := &m.programme
	if err := m.chooseMatrix(); err != nil {
		return err
	}
	m.linearise()
	m.elastic, m.blended = false, false
	if err := m.convexify(); err != nil {
		return err
	}
	if omegaTilde := m.elasticOmegaTilde(); omegaTilde > q.OmegaTilde {
		m.elastic, q.OmegaTilde, q.Exact = true, omegaTilde, false
		clear(q.Centre)
		copy(q.Side, m.side)
		if err := m.convexify(); err != nil {
			return err
		}
	}
	m.keep()
	m.Last = phase.Parameters{OmegaTilde: q.OmegaTilde, Shift: q.Shift}
	if m.distrust = max(0, m.distrust-1); m.distrust > 0 || m.elastic || m.steps == 0 || m.IsAtKink() || !m.Curvature.PartsLead() {
		return nil
	}
	return m.blend()
}

// chooseMatrix keeps the last factorisation if a simplified Newton step should end the run, and otherwise forms H. The
// error of such a step falls at about the last one's rate. The last J lasts for one, in the trial point.
// The old inertia rules out a saddle only close by. Further off, H has to be plainly convex.
func (m *Method) chooseMatrix() error {
	ends := m.programme.Exact && !m.simplified && m.tookNewtonStep() && !m.elastic && !m.Estimates() && m.rate*m.Now.Error() <= m.Tol/10
	if m.simplified = ends && m.stride <= nearSolution; m.simplified {
		return nil
	}
	err := m.Curvature.ForStep(m.At)
	unrefined := m.isLocal() && m.System.IsSure(newton.StepAccuracy) // refinement would need the last H
	m.simplified = err == nil && ends && unrefined && m.Curvature.IsDominant(m.work[0])
	return err
}

func (m *Method) linearise() {
	q, slope := &m.programme, max(1, vec.MaxAbs(m.At.G))
	q.Linearise(m.At, m.Dual.Value, m.simplified)
	q.Familiar = m.isLocal() && m.tookNewtonStep()
	q.OmegaTilde = floorShare * newton.FirstFloor(m.M) / max(1, vec.MaxAbs(m.Curvature.Values)/usualCurvature)
	copy(m.side, q.Side)
	// Where a minimiser has no multipliers, y grows for as long as the rows are tightened, so those that hold are left alone.
	if clear(m.forgiven); !(m.Now.Infeasibility <= m.Tol/10) || vec.MaxAbs(m.At.Y) <= endlessPull*slope {
		return
	}
	for i, y := range m.At.Y {
		if m.IsHard(i) && math.Abs(y) > endlessPull*slope {
			m.forgiven[i] = m.Excess(m.At.C[i], i)
			q.Low[m.N+i] += m.forgiven[i]
			q.High[m.N+i] += m.forgiven[i]
		}
	}
}

func (m *Method) keep() {
	q := &m.programme
	copy(m.d, q.Value)
	copy(m.y, q.Multiplier[m.N:])
	copy(m.side, q.Side)
	m.size = m.RelativeSize(m.d, m.At.X)
}

// elasticOmegaTilde returns the ω̃ that keeps y moderate if the linearised rows clash, and otherwise 0.
func (m *Method) elasticOmegaTilde() float64 {
	largest, jump := clashingPull*max(1, vec.MaxAbs(m.At.G)), 0.0
	if vec.MaxAbs(m.programme.Multiplier[m.N:]) <= largest {
		return 0
	}
	for i, y := range m.programme.Multiplier[m.N:] {
		if m.IsHard(i) {
			jump = vec.Max(jump, math.Abs(y)-2*math.Abs(m.At.Y[i]))
		}
	}
	if jump <= largest {
		return 0
	}
	m.formResiduals(m.residuals, m.At)
	return vec.MaxAbs(m.residuals) / largest
}

// convexify solves the programme with the least shift that gives a step which descends, and is not far too long.
func (m *Method) convexify() error {
	const tries, largestRise = 3, 1e3
	q, lastReach, unsettled := &m.programme, math.Inf(1), 0
	budget := min(usualBudget+2*m.N, largestBudget)
	if m.brief {
		budget = briefBudget
	}
	for q.Shift = 0; q.Shift <= newton.LargestShift; q.Exact = false {
		err := q.Solve(budget)
		reach := 0.0
		if q.Shift > 0 {
			reach = vec.MaxAbs(q.Value[:m.N]) / (m.radius * m.LargestSize(m.At.X))
		}
		switch {
		case err == nil && reach > overreach && reach < lastReach/2: // no shift shortens what the rows ask for
			q.Shift, lastReach = q.Shift*min(reach, largestRise), reach
			continue
		case err == nil && m.descends():
			if q.Shift > 0 {
				m.lastShift = q.Shift
			}
			return nil
		case errors.Is(err, qp.ErrUnsettled): // the more convex a programme is, the easier
			if unsettled++; unsettled == tries || m.brief {
				return err
			}
			q.Shift *= shiftRise * shiftRise
		case newton.IgnoreSingular(err) != nil:
			return err
		}
		copy(q.Side, m.side)
		m.raiseShift()
	}
	return newton.ErrSingular
}

func (m *Method) raiseShift() {
	switch q := &m.programme; {
	case q.Shift > 0:
		q.Shift *= shiftRise
	case m.lastShift > 0:
		q.Shift = max(leastShift, m.lastShift/shiftFall)
	default:
		q.Shift = firstShift
	}
}

// descends reports whether the programme's step has positive curvature, lowers f, or is there to mend the rows.
func (m *Method) descends() bool {
	d := m.programme.Value[:m.N]
	if !m.Now.Feasible(m.Tol) || floats.Dot(m.At.G, d) <= 0 || m.RelativeSize(d, m.At.X) < nearSolution {
		return true
	}
	m.Curvature.Multiply(m.work[0], d)
	return floats.Dot(m.work[0], d)+m.programme.Shift*floats.Dot(d, d) >= 0
}

// blend replaces the step of BFGS by one with as much of the functions' own estimates as leaves the programme convex.
func (m *Method) blend() error {
	q := &m.programme
	longest := max(blendReach*m.size, 2*m.stride)
	for _, share := range [...]float64{0, 0.1, 0.5} {
		m.Curvature.Blend(share, m.y)
		q.Exact = false
		err := q.Solve(briefBudget)
		if m.blended = err == nil && m.descends() && m.RelativeSize(q.Value, m.At.X) <= longest; m.blended {
			m.keep()
			return nil
		}
		if err = ignoreUnsolved(err); err != nil {
			return err
		}
		copy(q.Side, m.side)
	}
	q.Exact = false
	return m.Curvature.ForStep(m.At)
}

// ignoreUnsolved returns nil if the error says only that a programme has no solution in hand.
func ignoreUnsolved(err error) error {
	if errors.Is(err, qp.ErrUnsettled) {
		return nil
	}
	return newton.IgnoreSingular(err)
}
