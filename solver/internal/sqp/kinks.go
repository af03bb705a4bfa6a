package sqp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
	"malm/solver/internal/vec"
)

// BFGS converges to a kink if its line search steps across it: it learns the jump of the slope as a huge curvature
// (Lewis and Overton; with rows, Curtis, Mitchell and Overton). No gradient vanishes there, so the run has to notice
// the kink, and end when the value has settled.

// kinks is what the steps have shown of one.
type kinks struct {
	// kinked says that a jump has been confirmed, and calm counts the steps since the last one.
	kinked bool
	calm   int
	// smooth is the largest curvature that was suspected, and found to be real.
	smooth float64
	// level is P when it last fell, and flat counts the steps since then.
	level float64
	flat  int
}

const (
	// A jump counts from the share leastJump of the slopes, and is suspect if it implies the curvature suspectCurvature.
	leastJump, suspectCurvature = 1e-3, 300
	// A suspect step is stretched by this factor. A smooth function's slope then changes by as much more.
	stretch = 100
)

// jump returns the function whose slope differs most between two points, and by what share of the slopes.
func (m *Method) jump(from, to *nlp.Point) (function int, size float64) {
	function = -1
	for j, g := range to.G {
		size = vec.Max(size, math.Abs(g-from.G[j]))
	}
	for i, y := range m.y {
		before, _ := m.Row(from, i)
		after, _ := m.Row(to, i)
		for k := 0; k < len(after) && y != 0; k++ {
			if change := math.Abs(y * (after[k] - before[k])); change > size {
				function, size = i, change
			}
		}
	}
	return function, size / max(1, vec.MaxAbs(from.G))
}

// watchKinks compares the current point with the one in Trial, which it may overwrite.
func (m *Method) watchKinks() error {
	m.calm++
	distance, nearBound := 0.0, false
	for j, x := range m.At.X {
		move := math.Abs(m.Trial.X[j] - x)
		distance = vec.Max(distance, move/(1+math.Abs(x)))
		nearBound = nearBound || move > 0.1*min(x-m.Lower[j], m.Upper[j]-x)
	}
	function, size := m.jump(m.At, m.Trial)
	if !m.Curvature.IsSecant() || m.elastic || size < leastJump || size < max(suspectCurvature, 10*m.smooth)*distance || distance == 0 {
		return nil
	}
	if !m.kinked {
		// √x and x·ln x are as steep next to their bounds.
		if nearBound || m.Noisy() {
			return nil
		}
		if confirmed, err := m.confirmKink(); err != nil || !confirmed {
			m.smooth = size / distance
			return phase.IgnoreUndefined(err)
		}
		m.level = math.Inf(1)
	}
	m.kinked, m.calm, m.Kink = true, 0, function
	return nil
}

// confirmKink stretches the way from the current point to the one in Trial. The slope of a smooth function then
// changes by as much more, and that of a kink does not. Noise is told by jumping again on the next stretch of the
// same length.
func (m *Method) confirmKink() (bool, error) {
	at, other, way, last, next := m.At, m.Trial, m.work, m.slopes[0], m.slopes[1]
	floats.SubTo(way, other.X, at.X)
	m.FormSlope(last, at, 1, m.y)
	m.FormSlope(next, other, 1, m.y)
	jump := floats.Distance(last, next, math.Inf(1))
	changeAt := func(factor float64) (float64, error) {
		for j, x := range at.X {
			other.X[j] = vec.Clamp(x+factor*way[j], m.Lower[j], m.Upper[j])
		}
		err := m.DerivativesAt(other, other.X)
		m.FormSlope(next, other, 1, m.y)
		last, next = next, last
		return floats.Distance(last, next, math.Inf(1)), err
	}
	if change, err := changeAt(stretch); err != nil || change > jump*stretch/10 || change < jump/2 {
		return false, err
	}
	if !m.Estimates() {
		return true, nil
	}
	for _, factor := range [...]float64{stretch + 1, stretch + 2} {
		if change, err := changeAt(factor); err != nil || change > jump/30 {
			return false, err
		}
	}
	return true, nil
}

// IsAtKink reports whether the latest steps have crossed one.
func (m *Method) IsAtKink() bool { return m.kinked && m.calm <= 3 }

// observeLevel counts the steps that leave the value and the rows as they are, to within tol.
func (m *Method) observeLevel() {
	value := m.value(m.At)
	if m.flat++; math.Abs(value-m.level) > m.Tol*max(1, math.Abs(value)) || !m.Now.Feasible(m.Tol) {
		m.level, m.flat = value, 0
	}
}

func (m *Method) hasSettledAtKink() bool { return m.IsAtKink() && m.flat >= 3+m.N/2 }

// stepAcross follows a search that has failed. The slopes at its last trial show BFGS what lies in the way.
func (m *Method) stepAcross() (learnt bool, err error) {
	if !m.Curvature.IsSecant() || m.nullSteps >= int(vec.Knob("NS", 3)) || m.Now.Acceptable(m.Tol) {
		return false, nil
	}
	m.nullSteps++
	m.length = min(1, min(1e-6, 3*m.stride+1e-12)/vec.RelativeSize(m.d, m.At.X))
	if err = m.place(m.d, m.side); err == nil {
		err = m.Complete(m.Trial)
	}
	if err != nil {
		return false, phase.IgnoreUndefined(err)
	}
	copy(m.Trial.Y, m.y)
	m.Curvature.Learn(m.At, m.Trial)
	err = m.watchKinks()
	return m.kinked && m.calm == 0, err
}
