// Package sqp is stabilised sequential quadratic programming. Each step solves MALM's subproblem, linearised and with
// its inequalities, and a line search on an exact penalty function decides how much of it to take.
package sqp

import (
	"fmt"
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/qp"
	"malm/solver/internal/vec"
)

// Method is the iteration, and what it remembers.
type Method struct {
	*phase.State
	programme qp.Programme
	// d and y are the step and its multipliers, and side its working set.
	d, y, side []float64
	// weights are the rows' in the penalty function.
	weights []float64
	// forgiven is the part of each row's residual that the step leaves alone.
	forgiven []float64
	// past holds the rows' residuals at the last few points.
	past   [memory][]float64
	work   []float64
	slopes [2][]float64
	spare  nlp.Point
	// Kink is the function whose slope jumps, after phase.Kinked: a row, or −1 for f.
	Kink int
	run
}

// run lasts for one call of Run.
type run struct {
	// brief gives up unless the steps converge at once.
	brief            bool
	steps, nullSteps int
	// pastValue belongs to past.
	pastValue [memory]float64
	// lastShift is the last ξ above 0, and floor the ω̃ of consistent rows.
	lastShift, floor float64
	// elastic says that the linearised rows clash, and blended that H is not BFGS alone.
	elastic, blended bool
	// distrust is the number of steps for which it is BFGS alone.
	distrust int
	// singular counts the steps that met a bound on which a function or its slope is undefined.
	singular int
	// promise is the change of P that the last step predicted.
	promise float64
	// radius bounds the relative length of the first trial.
	radius float64
	// length is the share of the last step that was taken, and stride its relative size.
	length, stride float64
	// funnel is the least violation so far that was reached at the cost of P.
	funnel float64
	// mending is the share of the predicted fall of P that comes from the rows.
	mending float64
	progress
	kinks
}

// Reserve binds the method to a state, and takes its vectors from the pool.
func (m *Method) Reserve(pool *vec.Pool, state *phase.State) {
	m.State = state
	m.programme.Reserve(pool, &state.Problem, &state.Curvature, &state.System)
	pool.Take(m.N, &m.d, &m.work, &m.slopes[0], &m.slopes[1])
	pool.Take(m.M, &m.y, &m.weights, &m.forgiven)
	pool.Take(m.N+m.M, &m.side)
	m.ReserveValues(pool, &m.spare)
	for k := range m.past {
		pool.Take(m.M, &m.past[k])
	}
}

// Run starts from the current x and y, and from the variables' z.
func (m *Method) Run(z []float64, brief bool) (phase.Reason, error) {
	m.begin(z, brief)
	for {
		if vec.Knob("DB", 0) > 0 {
			fmt.Printf("%d n=%d calls %d sch %d f %.10g err %.1e len %.1e sc %.1e noise %.1e viol %.1e y %.1e a %.2g stride %.1e bl %v el %v sh %.0e fact %d kink %v %d\n", m.steps, m.N, m.Calls.Objective, m.Scheme(), m.Now.Objective, m.Now.UserError, m.Now.LenientError, m.Now.ScaledError, vec.MaxAbs(m.Dual.Error), m.Now.Violation, vec.MaxAbs(m.At.Y), m.length, m.stride, m.blended, m.elastic, m.Last.Shift, m.System.Factorizations, m.kinked, m.calm)
		}
		if reason := m.review(); reason != phase.Going {
			return reason, nil
		}
		reason, err := m.step()
		if reason == phase.Stalled && err == nil {
			reason, err = m.recover()
		}
		if reason != phase.Going || err != nil {
			return reason, err
		}
	}
}

func (m *Method) begin(z []float64, brief bool) {
	m.run = run{brief: brief, funnel: math.Inf(1), floor: newton.FirstFloor(m.M) * vec.Knob("FL", 1e-2), radius: vec.Knob("R0", 1), progress: newProgress()}
	clear(m.weights)
	side := m.programme.Side
	guess := func(k int, value, multiplier float64) {
		if side[k] = 0; m.Room(k, value, multiplier) < math.Abs(multiplier) {
			side[k] = math.Copysign(1, multiplier)
		}
	}
	for j, x := range m.At.X {
		guess(j, x, z[j])
	}
	for i, y := range m.At.Y {
		guess(m.N+i, m.At.C[i]+m.Omega[i]*y, y)
	}
	copy(m.programme.Centre, z)
	if m.programme.Budget = 100 + min(2*m.N, 400); brief {
		m.programme.Budget = briefBudget
	}
	m.Last = phase.Parameters{}
	m.Curvature.BeginParts()
	m.Assess()
}

// step returns Stalled if it has not moved.
func (m *Method) step() (phase.Reason, error) {
	if m.isExhausted() {
		return phase.Stalled, nil
	}
	if m.steps >= briefSteps {
		m.Curvature.Unseed()
	}
	if err := m.solveProgramme(); err != nil {
		return phase.Stalled, newton.IgnoreSingular(phase.IgnoreUndefined(err))
	}
	if m.adoptMultipliers(); m.hasArrived() {
		if m.Coarse() {
			return phase.Going, m.sharpen()
		}
		return m.stationaryOrMinimal(), nil
	}
	if err := m.MayStep(); err != nil {
		return phase.Going, err
	}
	scheme, noise := m.Scheme(), m.DerivativeNoise()
	if moved, err := m.search(); err != nil {
		return phase.Going, err
	} else if !moved {
		if learnt, err := m.stepAcross(); learnt || err != nil {
			return phase.Going, err
		}
		return phase.Stalled, nil
	}
	m.nullSteps = 0
	m.Advance()
	m.steps++
	if m.Scheme() == scheme || m.stride > 1e3*noise {
		m.Curvature.Learn(m.Trial, m.At)
	}
	if err := m.watchKinks(); err != nil {
		return phase.Going, err
	}
	m.rescale()
	m.Assess()
	m.observe()
	m.observeLevel()
	return phase.Going, m.Record(m.length)
}

// adoptMultipliers gives the current point the programme's multipliers, if they suit it better.
func (m *Method) adoptMultipliers() {
	if m.M == 0 || m.elastic || vec.RelativeSize(m.d, m.At.X) > nearSolution {
		return
	}
	before := m.Now.Error()
	m.At.Y, m.y = m.y, m.At.Y
	if m.Assess(); m.Now.Error() <= before {
		copy(m.y, m.At.Y)
		return
	}
	m.At.Y, m.y = m.y, m.At.Y
	m.Assess()
}

// rescale takes back the factor of a row that was steep at the start.
func (m *Method) rescale() {
	for i, c := range m.At.C {
		m.At.S[i] = c - m.Excess(c, i)
	}
	if m.RescaleRows(m.At, m.weights) {
		m.steps = 0
	}
}

// recover follows a step that has failed. It removes a cause if it can, and otherwise names the reason to stop.
func (m *Method) recover() (phase.Reason, error) {
	q := &m.Now
	acceptable := q.Acceptable(m.Tol)
	switch {
	case m.blended && !m.isExhausted() && !acceptable:
		m.distrust = 2
		return phase.Going, nil
	case m.IsAtKink() && q.Feasible(m.Tol) && !acceptable:
		return phase.Kinked, nil
	}
	if reason, err := m.BlameNoise(m.promise); reason != phase.Stalled {
		m.progress = newProgress()
		return reason, err
	}
	switch {
	case m.Coarse() && q.Feasible(m.Tol), m.CanSharpen() && !acceptable && (q.NoiseLimited || q.ScaledError < nearSolution):
		return phase.Going, m.sharpen()
	case acceptable && q.ScaledError <= optimality.LooseTol:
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

func (m *Method) sharpen() error {
	m.progress = newProgress()
	return m.SharpenDerivatives()
}
