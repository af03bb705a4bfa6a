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
	// nullSteps counts the looks across it from the current point.
	nullSteps int
	// level is the value when it last fell, and flat counts the steps since then.
	level float64
	flat  int
}

const (
	// A jump counts from the share leastJump of the slopes, and is suspect if it implies the curvature suspectCurvature.
	leastJump, suspectCurvature = 1e-3, 300
	// Below this cubic, a parabola explains the step.
	closeFit = 0.01
	// A suspect step is stretched by this factor. A smooth function's slope then changes by as much more.
	stretch = 100
	// A kink is left behind after longestCalm steps without a jump.
	longestCalm = 3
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
	if m.calm++; !m.Curvature.IsSecant() || m.elastic {
		return nil
	}
	distance, nearBound := 0.0, false
	for j, x := range m.At.X {
		move := math.Abs(m.Trial.X[j] - x)
		distance = vec.Max(distance, move/m.Size(j, x))
		nearBound = nearBound || move > 0.1*min(x-m.Lower[j], m.Upper[j]-x)
	}
	function, size := m.jump(m.At, m.Trial)
	if size < leastJump || size < max(suspectCurvature, 10*m.smooth)*distance || distance == 0 {
		return nil
	}
	if !m.kinked {
		// √x and x·ln x are as steep next to their bounds. A parabola fits a step of f across a kink only by rare chance.
		if nearBound || m.Noisy() || function < 0 && m.nullSteps == 0 && m.cubic < closeFit {
			return nil
		}
		if confirmed, err := m.confirmKink(); err != nil || !confirmed {
			m.smooth = size / distance
			return phase.IgnoreUndefined(err)
		}
		if noisy, err := m.restartIfNoisy(); err != nil || noisy {
			return err
		}
		m.level = math.Inf(1)
	}
	m.kinked, m.calm, m.Kink = true, 0, function
	return nil
}

// confirmKink looks along the way from the current point to the one in Trial. Halfway, the slope of a kink has jumped
// wholly or not at all. Far beyond, it has changed little more, unlike that of a smooth function. Noise is told by
// jumping again there.
func (m *Method) confirmKink() (bool, error) {
	const little = 0.1
	at, other, way, last, next := m.At, m.Trial, m.work[0], m.work[1], m.work[2]
	floats.SubTo(way, other.X, at.X)
	m.FormSlope(last, at, 1, m.y)
	m.FormSlope(next, other, 1, m.y)
	jump, entry := 0.0, 0
	for j, slope := range next {
		if change := math.Abs(slope - last[j]); change > jump {
			jump, entry = change, j
		}
	}
	var err error
	// shareAt is the change of that entry since the last look, as a share of the jump.
	shareAt := func(factor float64) float64 {
		for j, x := range at.X {
			other.X[j] = vec.Clamp(x+factor*way[j], m.Lower[j], m.Upper[j])
		}
		if err = m.DerivativesAt(other, other.X); err != nil {
			return math.NaN()
		}
		m.FormSlope(next, other, 1, m.y)
		last, next = next, last
		return math.Abs(last[entry]-next[entry]) / jump
	}
	halfway := shareAt(0.5)
	confirmed := (halfway < little || math.Abs(halfway-1) < little) && shareAt(stretch) < little*stretch
	for k := 1.0; confirmed && m.Estimates() && k <= 2; k++ {
		confirmed = shareAt(stretch+k) < little/3
	}
	return confirmed, err
}

// restartIfNoisy measures the noise, which can pass for a kink by chance. H then forgets the jumps that it has learnt.
func (m *Method) restartIfNoisy() (noisy bool, err error) {
	if !m.Estimates() {
		return false, nil
	}
	if err := m.MeasureNoise(m.At, false); err != nil || !m.Noisy() {
		return false, err
	}
	m.Curvature.Begin()
	if m.Curvature.BeginParts(); !m.Coarse() { // extrapolation is for the last steps
		m.progress = newProgress()
		return true, nil
	}
	return true, m.sharpen()
}

// IsAtKink reports whether the latest steps have crossed one.
func (m *Method) IsAtKink() bool { return m.kinked && m.calm <= longestCalm }

// observeLevel counts the steps that leave the value and the rows as they are, to within tol.
func (m *Method) observeLevel() {
	value := m.value(m.At)
	if m.flat++; math.Abs(value-m.level) > m.Tol*max(1, math.Abs(value)) || !m.Now.Feasible(m.Tol) {
		m.level, m.flat = value, 0
	}
}

// hasSettledAtKink waits longer with more variables, since BFGS learns one direction a step.
func (m *Method) hasSettledAtKink() bool { return m.IsAtKink() && m.flat >= 3+m.N/2 }

// lookAcross follows a search that has failed. The slopes a little way ahead show BFGS what lies there. It returns
// Going if that is a kink.
func (m *Method) lookAcross() (phase.Reason, error) {
	const looks, shortest, longest = 3, 1e-12, 1e-6
	if !m.Curvature.IsSecant() || m.nullSteps >= looks || m.Now.Acceptable(m.Tol) {
		return phase.Stalled, nil
	}
	m.nullSteps++
	m.length = min(1, vec.Clamp(3*m.stride, shortest, longest)/m.size)
	err := m.move(m.d, m.side)
	if err == nil {
		err = m.Complete(m.Trial)
	}
	if err == nil {
		copy(m.Trial.Y, m.y)
		m.Curvature.Learn(m.At, m.Trial)
		err = m.watchKinks()
	}
	if err == nil && m.kinked && m.calm == 0 {
		return phase.Going, nil
	}
	return phase.Stalled, phase.IgnoreUndefined(err)
}
