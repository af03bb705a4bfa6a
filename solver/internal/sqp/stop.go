package sqp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

const (
	// nearSolution is the error, and the relative step, below which x is taken to be near a solution.
	nearSolution = 1e-3
	// deepest is the share of tol below which nothing more is to be gained.
	deepest = 1e-6
	// The numbers of idle steps after which an acceptable point is taken, and any other is given up.
	patienceNear, patienceFar = 3, 20
	// patienceRows is the number of short or elastic steps after which the rows are blocked.
	patienceRows = 12
	// patienceSingular is the number of steps onto singular bounds after which a barrier is the better method.
	patienceSingular = 4
	// briefSteps is what a brief run may take, and setback the growth of the error at which it is given up.
	briefSteps, setback = 8, 1e3
	// briefBudget is the number of working sets that it may try for a step: about the cost of a solve by the barrier.
	briefBudget = 25
)

// progress watches the steps for signs that they lead nowhere.
type progress struct {
	// leastError, leastValue and leastViolation are the least so far, and idle counts the steps since one of them fell.
	leastError, leastValue, leastViolation float64
	idle                                   int
	// stuck counts the steps since the violation fell that were short or elastic.
	stuck int
	// drowned counts the steps to points whose residuals are mere noise.
	drowned int
	// rate is the factor by which the last step cut the error.
	rate, lastError float64
}

func newProgress() progress {
	infinity := math.Inf(1)
	return progress{leastError: infinity, leastValue: infinity, leastViolation: infinity, rate: infinity}
}

func (m *Method) observe() {
	const usefulChange, usefulFall, shortStep = 1e-9, 0.9, 0.05
	q := &m.Now
	if m.idle++; m.Drowned() {
		m.drowned++
	}
	if q.Error() < usefulFall*m.leastError {
		m.leastError, m.idle = q.Error(), 0
	}
	m.rate = q.Error() / m.lastError
	least := 0.0
	if q.Acceptable(m.Tol) {
		least = 1
	}
	if value := q.Value() * m.Scale.F; math.Abs(value-m.leastValue) > usefulChange*max(least, math.Abs(value)) {
		if value < m.leastValue {
			m.idle = 0
		}
		if value < m.leastValue || !q.Feasible(m.Tol) {
			m.leastValue = value
		}
	}
	switch {
	case q.Violation < usefulFall*m.leastViolation || q.Infeasibility < phase.NearlyFeasible:
		m.leastViolation, m.stuck = q.Violation, 0
	case m.elastic:
		m.stuck += 2
	case m.length < shortStep && !m.IsAtKink():
		m.stuck++
	default:
		m.stuck = max(0, m.stuck-1)
	}
}

func (m *Method) isExhausted() bool {
	return m.drowned >= phase.PatienceInNoise || m.idle >= patienceFar || m.stuck >= patienceRows || m.idle >= patienceNear && (m.Now.Acceptable(m.Tol) || m.Now.NoiseLimited)
}

// review ends the run where that needs no further programme.
func (m *Method) review() phase.Reason {
	residual := m.Now.Error()
	m.lastError = residual
	switch {
	case residual <= m.Tol && m.SoftRows == 0 && !m.Coarse() && m.steps > 0 && m.length == 1 &&
		!m.Curvature.IsSecant() && m.Last.Shift == 0 && m.rate*m.stride <= m.Tol:
		return m.stationaryOrMinimal()
	case optimality.IsFar(&m.Problem, m.At):
		return phase.Diverging
	case m.singular >= patienceSingular, m.brief && (m.steps >= briefSteps || residual > setback*m.leastError && residual > nearSolution):
		return phase.Stalled
	case m.hasSettledAtKink():
		return phase.Kinked
	default:
		return phase.Going
	}
}

// hasArrived reports whether the residuals are within tol, and the step from here would change little.
func (m *Method) hasArrived() bool {
	q, remainder := &m.Now, vec.RelativeSize(m.d, m.At.X)
	residual := q.Error()
	if m.Estimates() && q.Acceptable(m.Tol) && vec.Knob("LE", 1) == 1 {
		residual = max(q.LenientError, q.ScaledError/10)
	}
	if !(residual <= m.Tol) {
		return false
	}
	for j, side := range m.side[:m.N] {
		if side != 0 && m.d[j] != 0 && m.idle == 0 {
			return false
		}
	}
	if m.SoftRows > 0 {
		return remainder <= m.Tol
	}
	return residual <= deepest*m.Tol && !m.Coarse() || remainder <= m.Tol || remainder <= 100*m.Tol && !m.Equilibrated ||
		math.Abs(floats.Dot(m.At.G, m.d)) <= m.Tol*max(math.Abs(m.At.F), vec.Knob("FF", 0))
}

// stationaryOrMinimal returns Minimal if the last factorisation had the true H and no shift, and each limit that it
// held has a multiplier. It has then covered every direction that could lead lower.
func (m *Method) stationaryOrMinimal() phase.Reason {
	q, weak := &m.programme, math.Sqrt(m.Tol)
	if !q.Exact || q.Shift > 0 || m.Curvature.IsSecant() || vec.RelativeSize(m.d, m.At.X) > nearSolution {
		return phase.Stationary
	}
	for k, side := range q.Side {
		if side != 0 && m.Lower[k] < m.Upper[k] && math.Abs(q.Multiplier[k]) < weak {
			return phase.Stationary
		}
	}
	return phase.Minimal
}
