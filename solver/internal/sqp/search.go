package sqp

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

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
	return math.Abs(m.Excess(at.C[row]-m.forgiven[row]+m.Omega[row]*at.Y[row], row))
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
		if m.kinked {
			wanted *= vec.Knob("WK", 2)
		}
		if m.weights[i] = max(wanted, (m.weights[i]+wanted)/2, vec.Knob("WD", 0)*m.weights[i]); m.elastic {
			m.weights[i] = math.Abs(y)
		} else if m.weights[i] > vec.Knob("WX", 100)*(wanted+1) {
			m.weights[i] = vec.Knob("WX", 100) * (wanted + 1)
		}
		gain := m.residual(at, i) - math.Abs(m.Excess(at.C[i]-m.forgiven[i]+m.RowProduct(at, i, m.d)+m.Omega[i]*y, i))
		bought += m.weights[i] * gain
		gained += gain
	}
	if extra := (slope*1.05 - bought) / gained; gained > 0 && !m.elastic {
		extra = max(extra, 1e-8)
		floats.AddConst(extra, m.weights)
		bought += extra * gained
	}
	m.mending = bought / (bought - slope)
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
	if m.kinked {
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
	return noiseFactor*size + 2*m.LagrangianNoise()
}

// search leaves a complete trial point, or reports false.
func (m *Method) search() (bool, error) {
	slope, size := m.weigh(), vec.RelativeSize(m.d, m.At.X)
	m.promise = slope
	allowance, noise := m.allowance(), m.noise()
	invisible := noise + 1e-11*math.Abs(m.At.F)
	if size == 0 || slope > invisible {
		return false, nil
	}
	m.length = 1
	if m.Curvature.IsSecant() || m.Last.Shift > 0 || size > 100 {
		m.length = min(1, m.radius*(1+vec.MaxAbs(m.At.X))/vec.MaxAbs(m.d))
	}
	rejected := 0.0
	if m.stride > 0 && m.Curvature.IsSecant() {
		m.length = min(m.length, vec.Knob("GR", 1e300)*m.stride/size)
	}
	for trial := range maxTrials {
		ceiling := allowance + sufficientDecrease*m.length*slope
		if trial == 0 && -slope <= invisible {
			ceiling = max(ceiling, invisible)
		}
		change, err := m.try(slope, ceiling, trial == 0)
		if err == nil && (change <= ceiling || trial == 0 && m.mendsRows(change, slope)) {
			if trial > 0 && (m.kinked || trial >= int(vec.Knob("GT", 2))) && -slope*m.length > 10*noise {
				err = m.bisect(slope, change, rejected)
			} else {
				_, err = m.refine(slope, change, trial)
			}
			if err == nil {
				err = m.complete(size, trial)
			}
			if err == nil {
				return true, nil
			}
		}
		switch rejected = m.length; {
		case errors.Is(err, nlp.ErrUndefined):
			if trial == 0 && m.landsOnBound() {
				m.singular++
			}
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
	low, high := vec.Knob("GL", 0), vec.Knob("GH", 1e300)
	if m.Gradient == nil && m.Estimates() && m.N >= int(vec.Knob("VN", 4)) {
		low, high = vec.Knob("VL", 0.7), vec.Knob("VH", 1.3)
	}
	if m.Last.Shift > 0 {
		high = 3
	}
	if !m.Curvature.IsSecant() && m.Last.Shift == 0 || m.mending > vec.Knob("ME", 0.3) || -slope < 1e3*m.noise() {
		return change, nil
	}
	for range int(vec.Knob("RN", 3)) {
		length := m.length
		factor := vec.Knob("RX", 4)
		if bend := change - slope*length; bend > 0 {
			factor = vec.Clamp(-slope*length/(2*bend), 0.1, factor)
		}
		if factor >= low && factor <= high || factor > 1 && (trial > 0 && vec.Knob("RT", 0) == 0 || m.meetsLimit(length*factor)) {
			break
		}
		m.Trial.ExchangeValues(&m.spare)
		m.length *= factor
		better, err := m.try(slope, 0, false)
		if err != nil || better >= change {
			m.Trial.ExchangeValues(&m.spare)
			m.length = length
			return change, phase.IgnoreUndefined(err)
		}
		change = better
	}
	return change, nil
}

// bisect lengthens a step along which P is still straight, towards one that was rejected. This is Goldstein's rule.
// It takes the step across a kink, where backtracking alone would jam in front of it.
func (m *Method) bisect(slope, change, rejected float64) error {
	for k := 0; k < int(vec.Knob("BN", 8)) && change < vec.Knob("GO", 0.9)*slope*m.length; k++ {
		accepted := m.length
		m.Trial.ExchangeValues(&m.spare)
		m.length = math.Sqrt(accepted * rejected)
		longer, err := m.try(slope, 0, false)
		if err == nil && longer <= sufficientDecrease*slope*m.length {
			change = longer
			continue
		}
		m.Trial.ExchangeValues(&m.spare)
		if rejected, m.length = m.length, accepted; phase.IgnoreUndefined(err) != nil {
			return err
		}
	}
	return nil
}

// meetsLimit reports whether a step beyond the programme's would cross a limit.
func (m *Method) meetsLimit(length float64) bool {
	for j, x := range m.At.X {
		if x += length * m.d[j]; length > 1 && (x < m.Lower[j] || x > m.Upper[j]) && vec.Knob("MB", 1) == 1 && m.Last.Shift == 0 {
			return true
		}
	}
	for i, c := range m.At.C {
		if length > 1 && m.side[m.N+i] == 0 && m.Excess(c+length*m.RowProduct(m.At, i, m.d), i) != 0 || length > 1 && m.side[m.N+i] != 0 && m.At.Y[i] == 0 {
			return true
		}
	}
	return false
}

// mendsRows accepts a point that P rejects, if it is much closer to the rows than any that was accepted so.
func (m *Method) mendsRows(change, slope float64) bool {
	var before, after float64
	for i := range m.M {
		before, after = before+m.residual(m.At, i), after+m.residual(m.Trial, i)
	}
	if m.kinked || before < vec.Knob("FN", 1e300) || after > (1-vec.Knob("FS", 0.3)*m.length)*min(before, m.funnel) || change > 1e2*(1+math.Abs(m.At.F)-slope) {
		return false
	}
	m.funnel = after
	return true
}

func (m *Method) complete(size float64, trial int) error {
	m.stride = vec.RelativeSize(m.d, m.At.X) * m.length
	if m.Coarse() && (m.Now.Error() <= vec.Knob("SH", 1e-3) || trial >= 2 && m.stride < vec.Knob("SX", 1e-4)) && !m.kinked { // the next point may well be the last
		m.Sharpen()
	}
	if err := m.Derivatives(m.Trial); err != nil {
		return err
	}
	for j, x := range m.Trial.X { // differences give √x a finite slope at 0
		if m.isOnBound(j, x) && x != m.At.X[j] && m.Estimates() && math.Abs(m.Trial.G[j]) > 100*max(1, vec.MaxAbs(m.At.G)) {
			return nlp.ErrUndefined
		}
	}
	if trial == 0 {
		if m.radius = max(m.radius, 2); !m.Curvature.IsSecant() {
			m.radius = min(vec.Knob("RG", 4)*m.radius, 1e3)
		}
	} else if vec.Knob("RA", 3) > 0 {
		m.radius = min(2, vec.Knob("RA", 3)*m.length*vec.MaxAbs(m.d)/(1+vec.MaxAbs(m.At.X)))
	}
	copy(m.programme.Centre[:m.N], m.programme.Multiplier)
	if m.elastic { // those multipliers measure the clash, and would spoil H
		for i := range m.M {
			if m.IsHard(i) {
				m.Trial.Y[i] = m.At.Y[i] * vec.Knob("EY", 1)
			}
		}
	} else if !m.Curvature.IsSecant() && m.SoftRows == 0 {
		copy(m.Trial.Y, m.y)
	}
	return nil
}

func (m *Method) isOnBound(j int, x float64) bool { return x == m.Lower[j] || x == m.Upper[j] }

func (m *Method) landsOnBound() bool {
	for j, x := range m.Trial.X {
		if x != m.At.X[j] && m.isOnBound(j, x) {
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
		case m.length != 1:
		case side[j] > 0:
			trial.X[j] = m.Lower[j]
		case side[j] < 0:
			trial.X[j] = m.Upper[j]
		}
	}
	for i, y := range at.Y {
		if trial.Y[i] = y + m.length*(m.y[i]-y); m.length >= 1 {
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
		k, base := m.N+i, c-m.forgiven[i]-m.RowProduct(at, i, m.work)
		q.Low[k], q.High[k] = m.Lower[k]-base, m.Upper[k]-base
	}
	if err = q.Solve(); err != nil || floats.Distance(q.Value[:m.N], m.d, 2) > vec.Knob("SD", 0.7)*floats.Norm(m.d, 2) {
		copy(q.Side, m.side)
		q.Exact = false
		return false, ignoreUnsolved(err)
	}
	if err = m.place(q.Value, q.Side); err == nil && m.bend() < bent {
		return m.bend() < bent/2, nil
	}
	if err = phase.IgnoreUndefined(err); err != nil {
		return false, err
	}
	return false, m.place(m.d, m.side)
}
