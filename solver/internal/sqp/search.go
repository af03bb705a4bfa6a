package sqp

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// A trial point is judged by Han and Powell's exact penalty function, with a weight for each row:
//
//	P = f + Σ ωy²/2 + Σ weight·dist(c + ωy, limits)

const (
	memory             = 4
	sufficientDecrease = 1e-4
	maxTrials          = 25
	// noiseFactor turns the size of a function's terms into a bound on its rounding error.
	noiseFactor = 10 * vec.Epsilon
)

func (m *Method) residual(at *nlp.Point, row int) float64 {
	return math.Abs(m.Excess(at.C[row]+m.Omega[row]*at.Y[row], row))
}

func (m *Method) value(at *nlp.Point) float64 {
	value := at.F
	for i, y := range at.Y {
		value += m.Omega[i] * y * y / 2
	}
	return value
}

// weigh updates the weights, and returns the change of P that the linearisation predicts for the whole step.
func (m *Method) weigh() float64 {
	at := m.At
	slope, bought, gained := floats.Dot(at.G, m.d), 0.0, 0.0
	for i, y := range m.y {
		slope += m.Omega[i] * at.Y[i] * (y - at.Y[i])
		wanted := vec.Knob("WM", 1.1) * math.Abs(y)
		if m.weights[i] = max(wanted, (m.weights[i]+wanted)/2, vec.Knob("WD", 0)*m.weights[i]); m.elastic {
			m.weights[i] = math.Abs(y)
		} else if m.weights[i] > vec.Knob("WX", 100)*(wanted+1) {
			m.weights[i] = vec.Knob("WX", 100) * (wanted + 1)
		}
		gain := m.residual(at, i) - math.Abs(m.Excess(at.C[i]+m.RowProduct(at, i, m.d)+m.Omega[i]*y, i))
		bought += m.weights[i] * gain
		gained += gain
	}
	if extra := (slope*1.05 - bought) / gained; gained > 0 && !m.elastic {
		extra = max(extra, 1e-8)
		floats.AddConst(extra, m.weights)
		bought += extra * gained
	}
	return slope - bought
}

// allowance enters the current point among the last few, and returns how far P at the worst of those lies above it.
func (m *Method) allowance() (above float64) {
	now := m.steps % memory
	m.pastValue[now] = m.value(m.At)
	for i := range m.M {
		m.past[now][i] = m.residual(m.At, i)
	}
	for back := range min(m.steps+1, int(vec.Knob("MEM", 2))) {
		k := (m.steps - back) % memory
		above = max(above, m.pastValue[k]-m.pastValue[now]+floats.Dot(m.weights, m.past[k])-floats.Dot(m.weights, m.past[now]))
	}
	if m.kinked > 0 {
		return 0
	}
	return above * vec.Knob("AL", 1)
}

// noise is the change of P that rounding alone can cause.
func (m *Method) noise() float64 {
	size := math.Abs(m.value(m.At))
	for j, x := range m.At.X {
		size += math.Abs(m.At.G[j] * x)
	}
	for i, weight := range m.weights {
		if m.side[m.N+i] != 0 {
			size += weight * m.RowTerms(m.At, i)
		}
	}
	return noiseFactor * size
}

// search leaves a complete trial point, or reports false.
func (m *Method) search() (bool, error) {
	slope, size := m.weigh(), vec.RelativeSize(m.d, m.At.X)
	allowance, noise := m.allowance(), m.noise()
	invisible := noise + 1e-11*math.Abs(m.At.F)
	if size == 0 || slope > invisible {
		return false, nil
	}
	m.length = 1
	if m.Curvature.IsSecant() || m.Last.Shift > 0 || size > 100 {
		m.length = min(1, m.radius*(1+vec.MaxAbs(m.At.X))/vec.MaxAbs(m.d))
	}
	for trial := range maxTrials {
		ceiling := allowance + sufficientDecrease*m.length*slope
		if trial == 0 && -slope <= invisible {
			ceiling = max(ceiling, invisible)
		}
		change, err := m.try(slope, ceiling, trial == 0)
		if err == nil && change <= ceiling {
			if change, err = m.refine(slope, change, trial); err == nil {
				err = m.complete(size, trial)
			}
			if err == nil {
				return true, nil
			}
		}
		switch {
		case errors.Is(err, nlp.ErrUndefined):
			m.wary = m.wary || m.landsOnBound()
			m.length *= 0.3
		case err != nil:
			return false, err
		default: // the minimiser of the parabola through what is known
			m.length *= vec.Clamp(slope*m.length/(2*(slope*m.length-change)), vec.Knob("LO", 0.1), 0.5)
		}
		if allowance = 0; err == nil && -slope*m.length < noise || !(m.length*size > vec.Epsilon) {
			break
		}
	}
	return false, nil
}

// refine spends values on a better length, where a gradient costs many of them.
func (m *Method) refine(slope, change float64, trial int) (float64, error) {
	return change, nil
}

func (m *Method) complete(size float64, trial int) error {
	m.stride = m.length * size
	if m.Coarse() && m.Now.Error() <= vec.Knob("SH", 1e-6) && vec.Knob("CO", 0) == 0 { // the next point may well be the last
		m.Sharpen()
	}
	if err := m.Derivatives(m.Trial); err != nil {
		return err
	}
	if trial == 0 {
		m.radius = max(m.radius, 2)
	} else if vec.Knob("RA", 0) > 0 {
		m.radius = min(2, vec.Knob("RA", 0)*m.length*vec.MaxAbs(m.d)/(1+vec.MaxAbs(m.At.X)))
	}
	copy(m.programme.Centre[:m.N], m.programme.Multiplier)
	if m.elastic { // those multipliers measure the clash, and would spoil H
		for i := range m.M {
			if m.IsHard(i) {
				m.Trial.Y[i] = m.At.Y[i] * vec.Knob("EY", 1)
			}
		}
	} else if vec.Knob("FY", 0) == 1 && m.SoftRows == 0 {
		copy(m.Trial.Y, m.y)
	}
	return nil
}

func (m *Method) landsOnBound() bool {
	for j, x := range m.Trial.X {
		if x != m.At.X[j] && (x == m.Lower[j] || x == m.Upper[j]) {
			return true
		}
	}
	return false
}

// try evaluates the step at the present length, and returns the change of P. Where the rows' curvature alone would
// spoil the first trial, it is corrected to second order before f is called.
func (m *Method) try(slope, ceiling float64, first bool) (float64, error) {
	if err := m.place(m.d, m.side); err != nil {
		return 0, err
	}
	if first && m.length == 1 && !m.elastic && m.M > 0 {
		for range int(vec.Knob("SOC", 2)) {
			bent := m.bend()
			if bent <= vec.Knob("ST", 0.3)*(vec.Knob("SA", 0)*ceiling-slope) || bent <= m.noise() {
				break
			}
			if better, err := m.correct(bent); err != nil {
				return 0, err
			} else if !better {
				break
			}
		}
	}
	if err := m.ObjectiveValue(m.Trial); err != nil {
		return 0, err
	}
	at, trial := m.At, m.Trial
	change := trial.F - at.F
	for i, y := range trial.Y {
		change += m.Omega[i]*(y-at.Y[i])*(y+at.Y[i])/2 + m.weights[i]*(m.residual(trial, i)-m.residual(at, i))
	}
	if math.IsNaN(change) {
		return 0, nlp.ErrUndefined
	}
	return change, nil
}

// bend is the penalty at the trial point.
func (m *Method) bend() (sum float64) {
	for i, weight := range m.weights {
		sum += weight * m.residual(m.Trial, i)
	}
	return sum
}

// place evaluates the rows along d. A whole step puts the variables of the working set exactly on their bounds.
func (m *Method) place(d, side []float64) error {
	at, trial := m.At, m.Trial
	for j, x := range at.X {
		switch trial.X[j] = vec.Clamp(x+m.length*d[j], m.Lower[j], m.Upper[j]); {
		case m.length != 1 || m.wary:
		case side[j] > 0:
			trial.X[j] = m.Lower[j]
		case side[j] < 0:
			trial.X[j] = m.Upper[j]
		}
	}
	for i, y := range at.Y {
		if trial.Y[i] = y + m.length*(m.y[i]-y); m.length == 1 {
			trial.Y[i] = m.y[i]
		}
	}
	if err := m.Interrupt(); err != nil {
		return err
	}
	return m.RowValues(trial)
}

// correct solves the programme again, with the rows' limits moved by what their curvature has added at the trial point.
func (m *Method) correct(bent float64) (better bool, err error) {
	q, at := &m.programme, m.At
	floats.SubTo(m.work, m.Trial.X, at.X)
	for i, c := range m.Trial.C {
		k, base := m.N+i, c-m.RowProduct(at, i, m.work)
		q.Low[k], q.High[k] = m.Lower[k]-base, m.Upper[k]-base
	}
	if err = q.Solve(); err != nil || floats.Distance(q.Value[:m.N], m.d, 2) > vec.Knob("SD", 0.7)*floats.Norm(m.d, 2) {
		copy(q.Side, m.side)
		q.Exact = false
		return false, newton.IgnoreSingular(err)
	}
	if err = m.place(q.Value, q.Side); err == nil && m.bend() < bent {
		return m.bend() < bent/2, nil
	}
	if err = phase.IgnoreUndefined(err); err != nil {
		return false, err
	}
	return false, m.place(m.d, m.side)
}
