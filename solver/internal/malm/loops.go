// Package malm is the paper's method: an outer loop that updates λ and ω̃, around an inner loop of Newton steps on
// the subproblem that they define. A barrier handles bounds and inequalities. The paper's algorithm, its two
// baselines and the default are settings of these same loops, and differ in the rules of outer.go.
package malm

import (
	"errors"

	"malm/solver/internal/newton"
	"malm/solver/internal/phase"
	"malm/solver/internal/search"
	"malm/solver/internal/vec"
)

// Setting says when a subproblem is solved, and what follows it.
type Setting int

const (
	// Newton ends a subproblem after any step that the filter accepts, and keeps ω̃ at its floor.
	// It is Newton's method on the problem itself wherever that works.
	Newton Setting = iota
	// Paper is the paper's last algorithm. With ω = 0 it is the classical augmented Lagrangian method.
	Paper
	// Penalty keeps λ at 0.
	Penalty
)

// Method is the two loops, and what they remember.
type Method struct {
	*phase.State
	Setting Setting
	// cautious keeps close to the rows, and takes no step on speculation.
	cautious bool

	step   newton.Step
	search search.Search
	memory
	progress progress
	// far counts the latest steps of the attempt at which x was far away.
	far  int
	work []float64
}

// memory lasts from a start to the next.
type memory struct {
	// leastRowError is the least ‖c − s + ωy‖ at the end of a subproblem.
	leastRowError float64
	// depth scales the least barrier down when x has not settled there.
	depth float64
	// taken is the outcome of the last search.
	taken search.Outcome
	// ending is the reason to stop, once a step has arrived.
	ending phase.Reason
	// unestimated says that y began as 0, and no step has been completed since.
	unestimated bool
	// factored says that the factorisation in hand is that of the last step.
	factored bool
	// overshot says that the last step was far too long for the rows.
	overshot bool
}

// Reserve binds the method to a state, and takes its vectors from the pool.
func (m *Method) Reserve(pool *vec.Pool, state *phase.State) {
	m.State = state
	m.step.Reserve(pool, &state.System)
	m.search.Reserve(pool, state, &m.step)
	pool.Take(m.N+m.M, &m.work)
}

// Begin readies the method for a new attempt.
func (m *Method) Begin(setting Setting, cautious bool) {
	m.Setting, m.cautious, m.far = setting, cautious, 0
}

// Run is the outer loop. It continues from one of the starts in start.go.
func (m *Method) Run() (phase.Reason, error) {
	m.progress = newProgress()
	m.beginSearch()
	for {
		if reason, err := m.solveSubproblem(); reason != phase.Going || err != nil {
			return reason, err
		}
		m.updateSubproblem()
	}
}

// solveSubproblem is the inner loop. λ stays fixed in it. It returns Going when the subproblem is solved, and
// any other reason as soon as the problem itself is, or cannot be.
func (m *Method) solveSubproblem() (phase.Reason, error) {
	for {
		if reason, err := m.review(); reason != phase.Going || err != nil {
			return reason, err
		}
		if err := m.MayStep(); err != nil {
			return phase.Going, err
		}
		moved, err := m.takeStep()
		if err != nil {
			return phase.Going, err
		}
		if m.progress.failed = !moved; moved && m.subproblemIsSolved() {
			return phase.Going, nil
		}
	}
}

// takeStep is one Newton step with its line search. It reports false if that finds no point.
func (m *Method) takeStep() (bool, error) {
	err := m.computeStep()
	if err == nil {
		m.taken, err = m.search.Run()
	}
	if err != nil || m.taken.Acceptance == search.Rejected {
		return false, newton.IgnoreSingular(phase.IgnoreUndefined(err))
	}
	m.Advance()
	m.Curvature.Learn(m.Trial, m.At)
	m.report()
	m.Assess()
	if m.ending, err = m.finish(); err == nil {
		err = m.Record(max(m.taken.Length, m.taken.Stretch))
	}
	if err != nil || m.ending != phase.Going {
		return false, err
	}
	m.overshot = m.hasOvershot()
	m.observe()
	return true, m.safeguard()
}

// computeStep solves the Newton system, with the least shift that makes the step descend.
func (m *Method) computeStep() error {
	if err := m.Curvature.ForStep(m.At); err != nil {
		return err
	}
	least, largest := 0.0, newton.LargestShift
	if m.overshot { // the last system was nearly singular, as when y is 0 on a curved row
		least = 1
	}
	if m.unestimated {
		largest = 0
	}
	if m.step.LastShift > 0 {
		m.catchUpMultipliers()
	}
	err := m.step.Compute(m.At, least, largest, m.predictAndCorrect)
	if errors.Is(err, newton.ErrSingular) && m.unestimated { // y = 0 saves a factorisation only if it needs no shift
		if err = m.resetMultipliers(); err != nil {
			return err
		}
		return m.computeStep()
	}
	m.factored = err == nil
	return err
}

// safeguard repairs what a step may have spoilt: the multipliers, and the rows' units.
func (m *Method) safeguard() error {
	blind := m.unestimated && m.overshot // with y = 0, the step did not see the rows' curvature
	if m.unestimated = false; blind || m.multipliersRunAway() {
		m.step.Floor = newton.FirstFloor(m.M)
		if err := m.resetMultipliers(); err != nil {
			return err
		}
	}
	if m.RescaleRows(m.At, m.step.Lambda) {
		m.progress.leastTheta = newProgress().leastTheta
		m.Assess()
		m.beginSearch()
	}
	return nil
}

func (m *Method) beginSearch() {
	switch {
	case m.Setting != Newton:
		m.search.Begin(search.MeritOnly)
	case m.cautious:
		m.search.Begin(search.Cautious)
	default:
		m.search.Begin(search.Filtered)
	}
	m.factored, m.overshot = false, false
}

// report publishes the parameters. The paper's ω̃ includes the floor, which is all of it by the end.
func (m *Method) report() {
	m.Last = phase.Parameters{OmegaTilde: m.step.OmegaTilde, Mu: m.step.Mu, Shift: m.step.Shift}
	if m.Setting != Newton && m.HardRows > 0 {
		m.Last.OmegaTilde = max(m.step.OmegaTilde, m.step.Floor)
	}
}

// hasOvershot reports whether the search kept little of an unshifted Newton step, far from the rows.
func (m *Method) hasOvershot() bool {
	const littleKept = 0.3 // as a share of the longest step
	if m.step.Shift > 0 || m.Curvature.IsSecant() || m.taken.Length >= littleKept*m.taken.Longest {
		return false
	}
	return m.Now.Infeasibility > phase.NearlyFeasible || m.Now.RowError > phase.NearlyFeasible && !m.Constant && m.Setting == Newton
}

func (m *Method) stepSize() float64 { return m.RelativeSize(m.step.V, m.At.X) }
