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
	firstShift, leastShift, shiftFall, shiftRise = 1e-4, 1e-20, 5, 4
)

// solveProgramme fills d and y.
func (m *Method) solveProgramme() error {
	q := &m.programme
	if err := m.Curvature.ForStep(m.At); err != nil {
		return err
	}
	m.linearise()
	q.OmegaTilde, m.elastic, m.blended = m.floor/max(1, vec.MaxAbs(m.Curvature.Values)*vec.Knob("HF", 1e-2)), false, false
	if err := m.convexify(); err != nil {
		return err
	}
	if cap := m.largestMultiplier(); m.multiplierChange() > cap {
		theta := 0.0
		for i := range m.M {
			theta = vec.Max(theta, m.residual(m.At, i))
		}
		if theta/cap > q.OmegaTilde {
			m.elastic = true
			q.OmegaTilde, q.Exact = theta/cap, false
			clear(q.Centre)
			copy(q.Side, m.side)
			if err := m.convexify(); err != nil {
				return err
			}
		}
	}
	m.keep()
	if m.distrust = max(0, m.distrust-1); m.distrust == 0 && !m.elastic && m.steps > 0 && !m.IsAtKink() {
		if err := m.blend(); err != nil {
			return err
		}
	}
	m.Last = phase.Parameters{OmegaTilde: q.OmegaTilde, Shift: q.Shift}
	return nil
}

func (m *Method) linearise() {
	q := &m.programme
	q.Linearise(m.At)
	slope := max(1, vec.MaxAbs(m.At.G))
	copy(m.side, q.Side)
	// Where a minimiser has no multipliers, y grows for as long as the rows are tightened. They hold well enough by now.
	for i, y := range m.At.Y {
		if m.forgiven[i] = 0; m.IsHard(i) && math.Abs(y) > vec.Knob("DY", 1e3)*slope && m.Now.Infeasibility <= m.Tol/10 {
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
}

// largestMultiplier is the change of y beyond which the linearised rows are taken to clash.
func (m *Method) largestMultiplier() float64 {
	return vec.Knob("CAP", 1e4) * max(1, vec.MaxAbs(m.At.G))
}

func (m *Method) multiplierChange() (change float64) {
	for i, y := range m.programme.Multiplier[m.N:] {
		if m.IsHard(i) {
			change = vec.Max(change, math.Abs(y)-2*math.Abs(m.At.Y[i]))
		}
	}
	return change
}

// convexify solves the programme with the least shift that gives a step which descends.
func (m *Method) convexify() error {
	q := &m.programme
	last, unsettled := math.Inf(1), 0
	for q.Shift = 0; q.Shift <= newton.LargestShift; q.Exact = false {
		err := q.Solve()
		if reach := vec.MaxAbs(q.Value[:m.N]) / (m.radius * (1 + vec.MaxAbs(m.At.X))); err == nil && q.Shift > 0 && reach > vec.Knob("TR", 3) && reach < last/2 {
			q.Shift, last = q.Shift*min(reach, 1e3), reach
			continue
		}
		if err == nil && m.descends() {
			if q.Shift > 0 {
				m.lastShift = q.Shift
			}
			return nil
		}
		if errors.Is(err, qp.ErrUnsettled) { // the more convex a programme is, the easier
			if unsettled++; unsettled == 3 || m.brief {
				break
			}
			q.Shift *= 10
		} else if err = newton.IgnoreSingular(err); err != nil {
			return err
		}
		switch copy(q.Side, m.side); {
		case q.Shift > 0:
			q.Shift *= shiftRise
		case m.lastShift > 0:
			q.Shift = max(leastShift, m.lastShift/shiftFall)
		default:
			q.Shift = firstShift
		}
	}
	return newton.ErrSingular
}

// descends reports whether the programme's step has positive curvature, lowers f, or is there to mend the rows.
func (m *Method) descends() bool {
	q := &m.programme
	d := q.Value[:m.N]
	if !m.Now.Feasible(m.Tol) || floats.Dot(m.At.G, d) <= 0 || vec.RelativeSize(d, m.At.X) < nearSolution {
		return true
	}
	m.Curvature.Multiply(m.work, d)
	return floats.Dot(m.work, d)+q.Shift*floats.Dot(d, d) >= 0
}

// blend replaces the step of BFGS by one with as much of the functions' own estimates as leaves the programme convex.
func (m *Method) blend() error {
	q := &m.programme
	if vec.Knob("BL", 1) == 0 || m.Curvature.Score() < vec.Knob("SC", 0) {
		return nil
	}
	for _, share := range [...]float64{vec.Knob("B0", 0), vec.Knob("B1", 0.1), vec.Knob("B2", 0.5)} {
		y := m.At.Y
		if vec.Knob("BY", 1) == 1 {
			y = m.y
		}
		if !m.Curvature.Blend(share, y) {
			return nil
		}
		q.Exact = false
		err := q.Solve()
		if err == nil && m.descends() && vec.RelativeSize(q.Value, m.At.X) <= max(vec.Knob("BG", 10)*vec.RelativeSize(m.d, m.At.X), vec.Knob("BS", 2)*m.stride) {
			m.keep()
			m.blended = true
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
