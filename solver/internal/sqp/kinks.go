package sqp

import (
	"math"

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
	distance, at, other := 0.0, m.At, m.Trial
	for j, x := range at.X {
		move := math.Abs(other.X[j] - x)
		if move > 0.1*min(x-m.Lower[j], m.Upper[j]-x) && !m.kinked { // √x and x·ln x are as steep next to their bounds
			return nil
		}
		distance = vec.Max(distance, move/(1+math.Abs(x)))
	}
	function, size := m.jump(at, other)
	if !m.Curvature.IsSecant() || m.elastic || size < leastJump || size < max(suspectCurvature, 10*m.smooth)*distance || distance == 0 {
		return nil
	}
	if !m.kinked {
		if m.Noisy() || size*max(1, vec.MaxAbs(at.G)) < 4*vec.MaxAbs(m.Dual.Error) {
			return nil
		}
		factor := max(stretch, 1e-5/distance)
		for j, x := range at.X {
			other.X[j] = x + factor*(other.X[j]-x)
			if other.X[j] < m.Lower[j] || other.X[j] > m.Upper[j] {
				other.X[j] = x
			}
		}
		if err := m.Evaluate(other); err != nil {
			return phase.IgnoreUndefined(err)
		}
		if _, stretched := m.jump(at, other); stretched > size*stretch/10 || stretched < size/2 {
			m.smooth = size / distance
			return nil
		}
		m.level = math.Inf(1)
	}
	m.kinked, m.calm, m.Kink = true, 0, function
	return nil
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
	m.length = min(1, vec.Knob("ND", 1e-6)/vec.RelativeSize(m.d, m.At.X))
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
