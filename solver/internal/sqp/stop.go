package sqp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/nlp"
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
	// patienceRows is the number of short steps after which the rows are blocked. An elastic one counts twice.
	patienceRows = 12
	// After so many steps onto singular bounds, or so much toil, a barrier is the better method.
	patienceSingular, patienceToil = 4, 2 * largestBudget
	// briefSteps is what a brief run may take, and setback the growth of the error at which it is given up.
	briefSteps, setback = 8, 1e3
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
	case residual <= m.Tol && m.tookNewtonStep() && !m.Coarse() && m.isShort(m.rate*m.stride):
		return m.stationaryOrMinimal()
	case optimality.IsFar(&m.Problem, m.At):
		return phase.Diverging
	case m.singular >= patienceSingular, m.toil > patienceToil, m.brief && m.isAstray():
		return phase.Stalled
	case m.hasSettledAtKink():
		return phase.Kinked
	default:
		return phase.Going
	}
}

// isAstray reports whether a brief run has failed. One whose time is up goes on while Newton's steps halve the error.
func (m *Method) isAstray() bool {
	residual := m.Now.Error()
	return m.steps >= briefSteps && (!m.tookNewtonStep() || m.rate > 0.5) || residual > setback*m.leastError && residual > nearSolution
}

// tookNewtonStep reports a whole step with the true H, whose rate foretells the next. With soft rows it does not.
func (m *Method) tookNewtonStep() bool {
	return m.steps > 0 && m.length == 1 && !m.Curvature.IsSecant() && m.Last.Shift == 0 && m.SoftRows == 0
}

// reviewFailure follows a step that could do nothing. It removes a cause if it can, and otherwise names the reason to stop.
func (m *Method) reviewFailure() (phase.Reason, error) {
	q := &m.Now
	acceptable := q.Acceptable(m.Tol)
	if !acceptable && m.blended && !m.isExhausted() {
		m.distrust, m.blended = 2, false
		return phase.Going, nil
	}
	if !acceptable && m.IsAtKink() && q.Feasible(m.Tol) {
		return phase.Kinked, nil
	}
	if reason, err := m.BlameNoise(m.slope); reason != phase.Stalled {
		m.progress = newProgress()
		return reason, err
	}
	switch {
	case m.Coarse() && q.Feasible(m.Tol), acceptable && m.doubtsDifferences(),
		m.CanSharpen() && !acceptable && (q.NoiseLimited || q.ScaledError < nearSolution):
		return phase.Going, m.sharpen()
	case acceptable && q.ScaledError <= optimality.LooseTol && (m.Estimates() || q.Error() <= m.Tol || m.brief):
		return phase.Stationary, nil
	case m.brief:
		return phase.Stalled, nil
	case m.Curvature.IsSecant() && m.Curvature.CanDifference() && q.Infeasibility < phase.NearlyFeasible:
		m.Curvature.PreferDifferences()
		m.progress = newProgress()
		return phase.Going, nil
	case acceptable:
		return phase.Stationary, nil
	case !q.Feasible(m.Tol):
		return phase.Blocked, nil
	default:
		return phase.Stalled, nil
	}
}

// doubtsDifferences reports whether better ones should have their say before a point is handed in. Their error may
// take a residual that is well above tol beyond what still counts as a success.
// The test of optimality excuses an error that is small in the user's units, which proves nothing if they were replaced.
func (m *Method) doubtsDifferences() bool {
	if m.Coarse() || !m.CanSharpen() {
		return m.Coarse()
	}
	blurred := max(m.Tol, optimality.LooseTol) * max(1, vec.MaxAbs(m.At.G))
	for j, err := range m.Dual.Error {
		if m.Equilibrated && m.isFree(j) && err > blurred {
			return true
		}
	}
	return m.Now.UserError > max(m.Tol, optimality.LooseTol/4)
}

func (m *Method) sharpen() error {
	m.progress, m.forwardError = newProgress(), 0
	return m.SharpenDerivatives()
}

// hasArrived reports whether the residuals are within tol, and the step from here would change little. A small gain
// says so only while the steps shrink: those that grow have found a flat valley.
func (m *Method) hasArrived() bool {
	q, remainder := &m.Now, m.size
	residual := q.Error()
	if m.Estimates() && q.Acceptable(m.Tol) && (m.isShort(remainder) || m.Coarse()) {
		// The rows' residuals owe nothing to differences. And where the units were replaced, nothing says for sure what is small.
		allowance, rowsHold := 1.0, max(q.RowError, q.Infeasibility) <= m.Tol
		if rowsHold && !m.Equilibrated {
			allowance = nlp.DifferenceAllowance
		}
		residual = min(q.LenientError, q.UserError/allowance)
		if pointless := rowsHold && !m.Coarse() && remainder <= m.Tol/100; !pointless { // it would change x in no unit
			residual = max(residual, q.ScaledError/10/allowance)
		}
	}
	if !(residual <= m.Tol) || m.Estimates() && !m.Coarse() && m.idle == 0 && !m.keepsGaps() {
		return false
	}
	for j, side := range m.side[:m.N] { // one more step puts it exactly on its bound
		if side != 0 && m.d[j] != 0 && m.idle == 0 {
			return false
		}
	}
	if m.SoftRows > 0 {
		return remainder <= m.Tol
	}
	// In units that were replaced, f may be small by accident, and the residuals with it.
	settled := remainder <= m.stride && (!m.Equilibrated || remainder <= 100*m.Tol || m.idle > 0)
	return residual <= deepest*m.Tol && !m.Coarse() || m.isShort(remainder) ||
		settled && math.Abs(floats.Dot(m.At.G, m.d)) <= m.Tol*math.Abs(m.At.F)
}

// keepsGaps reports whether the step is short beside each variable's distance from its bounds, which may be its unit.
// A residual that cannot be told from 0 says nothing of that distance.
func (m *Method) keepsGaps() bool {
	for j, x := range m.At.X {
		if gap := min(x-m.Lower[j], m.Upper[j]-x); m.isFree(j) && math.Abs(m.d[j]) > nearSolution/10*gap && math.Abs(m.Dual.Value[j]) > m.Tol+m.Dual.Error[j] {
			return false
		}
	}
	return true
}

// isShort reports whether a step of this relative size is not worth taking.
func (m *Method) isShort(size float64) bool {
	return size <= m.Tol || size <= 100*m.Tol && !m.Equilibrated
}

// stationaryOrMinimal returns Minimal if the last factorisation had the true H and no shift, and each limit that it
// held has a multiplier. It has then covered every direction that could lead lower. So may a renewal of H.
func (m *Method) stationaryOrMinimal() phase.Reason {
	q, weak := &m.programme, math.Sqrt(m.Tol)
	if m.isKnownConvex(weak) {
		return phase.Minimal
	}
	if !q.Exact || q.Shift > 0 || m.Curvature.IsSecant() || m.size > nearSolution {
		return phase.Stationary
	}
	for k, side := range q.Side {
		if side != 0 && m.Lower[k] < m.Upper[k] && math.Abs(q.Multiplier[k]) < weak {
			return phase.Stationary
		}
	}
	return phase.Minimal
}
