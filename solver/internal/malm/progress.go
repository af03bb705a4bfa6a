package malm

import (
	"math"

	"malm/solver/internal/optimality"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// progress watches the steps for signs that they lead nowhere.
type progress struct {
	// leastError is the least error so far, and idle counts the steps since it or the value last fell.
	leastError, value float64
	idle              int
	// leastTheta is the least θ so far, and stuck counts the steps since then that were cut short.
	leastTheta float64
	stuck      int
	// multiplier is the largest y of a hard row when θ last fell.
	multiplier float64
	// raises counts the rises of μ since then.
	raises int
	// drowned counts the steps to points whose residuals are mere noise, and short those that the search cut short.
	drowned, short int
	// crawled counts the latest steps that all needed a shift, and have kept the value close to crawlFrom.
	crawled   int
	crawlFrom float64
	// passed says that a point was acceptable. From then on, a gain must show beside 1 and not only beside the value.
	passed bool
	// failed says that the last search found no point.
	failed bool
	// remainder is the size of the step that was last found to remain, and leastRemainder the last that was progress.
	remainder, leastRemainder float64
}

func newProgress() progress {
	infinity := math.Inf(1)
	return progress{leastError: infinity, value: infinity, leastTheta: infinity, remainder: infinity, leastRemainder: infinity}
}

const (
	// The numbers of idle steps after which an acceptable point is taken, and any other is given up.
	patienceNear, patienceFar = 4, 40
	// patienceShort is the number of short steps after which the rows are blocked.
	patienceShort = 15
	// Shifted steps crawl if patienceCrawl of them change the value by less than crawlShare. An attempt without longer
	// steps, which are the usual cause, gets patienceLastCrawl.
	patienceCrawl, patienceLastCrawl, crawlShare = 100, 500, 0.01
	// A step counts as progress if it changes the value by usefulChange, or an error by the factor usefulFall.
	usefulChange, usefulFall = 1e-9, 0.9
	// A step counts as cut short below the length shortStep.
	shortStep = 0.01
	// runaway is the growth of y, without progress in θ, that shows that the linearised rows cannot be met.
	runaway = 1e4
)

// observe enters the last step.
func (m *Method) observe() {
	w, q := &m.progress, &m.Now
	if w.idle++; m.Drowned() {
		w.drowned++
	}
	if e := q.Error(); e < usefulFall*w.leastError {
		w.leastError, w.idle = e, 0
	}
	if m.taken.Length < shortStep*m.taken.Longest {
		w.short++
	}
	least := 0.0
	if w.passed = w.passed || q.Acceptable(m.Tol); w.passed && !m.Equilibrated {
		least = 1
	}
	value := q.Value() * m.Scale.F
	if math.Abs(value-w.value) > usefulChange*max(least, math.Abs(value)) {
		if value < w.value {
			w.idle = 0
		}
		if value < w.value || q.Infeasibility > optimality.LooseTol {
			w.value = value
		}
	}
	if w.crawled++; m.step.Shift == 0 || math.Abs(value-w.crawlFrom) > crawlShare*min(math.Abs(value), math.Abs(m.FirstValue-value)) {
		w.crawled, w.crawlFrom = 0, value
	}
	m.far++
	if !optimality.IsFar(&m.Problem, m.At) {
		m.far = 0
	}
	_, left, y := m.unmet()
	switch theta := m.taken.Theta; {
	case theta < usefulFall*w.leastTheta:
		w.leastTheta, w.stuck, w.raises, w.crawled, w.idle, w.multiplier = theta, 0, 0, 0, min(w.idle, patienceNear), max(1, y)
	case y > runaway*w.multiplier && q.Infeasibility > phase.NearlyFeasible:
		w.stuck = patienceShort
	case m.taken.Length < shortStep || left > 0.5*vec.MaxAbs(m.step.Residual) && m.Setting == Newton:
		w.stuck++
	default:
		w.stuck = max(0, w.stuck-1)
	}
}

// isExhausted reports whether the steps have stopped gaining.
func (m *Method) isExhausted() bool {
	w := &m.progress
	return w.failed || w.drowned >= phase.PatienceInNoise || w.idle >= patienceFar || w.idle >= patienceNear && (m.Now.Acceptable(m.Tol) || m.Now.NoiseLimited)
}

// crawls reports steps that gain a little each, and will not arrive: under a shift they are steepest descent.
func (m *Method) crawls() bool {
	return m.progress.crawled >= patienceLastCrawl || m.progress.crawled >= patienceCrawl && m.Setting == Newton && !m.cautious
}

// HasEscaped reports whether x is so far, or has been far for so long, that it will not return.
func (m *Method) HasEscaped() bool {
	return m.far >= patienceFar || m.far > 0 && vec.MaxAbs(m.At.X) >= optimality.Infinite
}

// isDiverging reports whether the objective is falling without limit. Rounding can stop x well short of
// infinity, so a point that is only far counts too once the steps have had time to turn back.
func (m *Method) isDiverging(exhausted bool) bool {
	const minusInfinity = -1e100
	if m.far == 0 || m.At.F > minusInfinity && !exhausted && !m.HasEscaped() {
		return false
	}
	for k, gap := range m.At.Gap {
		if m.factored && gap > 1e-3 && gap < m.Trial.Gap[k]*(1-1e-3) { // a limit is being approached
			return false
		}
	}
	return optimality.Certify(optimality.Unbounded, &m.Problem, m.At, &m.Dual, m.Tol)
}
