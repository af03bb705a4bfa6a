package sqp

import (
	"math"
	"slices"

	"malm/solver/internal/vec"
)

// Without derivatives, an update of H costs a gradient of n calls, and teaches it one direction. Second differences
// teach it all of them for n/2 gradients, or for two or three if H is sparse. That pays where f is nearly quadratic.

const (
	// These bound cubic in a function that is nearly quadratic, and in one that is quadratic but for the differences' error.
	nearlyQuadratic, quadratic = 1e-3, 1e-5
	// In the former, a renewal waits until the steps have cost so many times its price.
	renewalPatience = 1.5
	// The first price is guessed as this share of the price for a full H.
	guessedDensity = 0.3
	// Below the error almostDone, the steps that are left would not repay it. Above farOff, H will have changed before
	// they end, unless f is quadratic.
	almostDone, farOff = 1e-4, 0.1
)

// renewal is what the steps have shown of f, and what the last second differences have.
type renewal struct {
	// cubic is the share of the last step's curvature that a parabola does not explain, or +Inf without convexity.
	cubic float64
	// renewedAt counts the calls of f up to the end of the last renewal, and price those within it.
	renewedAt, price int
	// convex says that it found f so, and drift is the share by which H may have changed since.
	convex bool
	drift  float64
}

// observeShape compares the current point with the one before it, in Trial.
func (m *Method) observeShape() {
	var before, after float64
	for j, x := range m.At.X {
		move := x - m.Trial.X[j]
		before, after = before+m.Trial.G[j]*move, after+m.At.G[j]*move
	}
	if m.cubic = math.Inf(1); after > before {
		m.cubic = math.Abs(2*(m.At.F-m.Trial.F)-before-after) / (after - before)
	}
	m.drift += min(m.cubic, m.stride) // over a short step, cubic is all rounding
}

func (m *Method) isFree(j int) bool {
	return m.Lower[j] < m.Upper[j] && m.Room(j, m.At.X[j], m.Dual.Value[j]) > 0
}

// renewalPays follows a programme, whose multipliers may show that x is nearly a solution already.
func (m *Method) renewalPays() bool {
	return m.steps > 0 && m.cubic < nearlyQuadratic && !m.kinked && m.Now.Error() >= almostDone && m.Curvature.CanRenew() && m.renewalIsDue()
}

// renewCurvature measures H among the free variables.
func (m *Method) renewCurvature() error {
	// The step balances the rounding of f, which is taken to be slopeError in a slope, against the change of H.
	const slopeError, shortest, longest = 1e-9, 1e-5, 0.1
	m.renewed = m.renewed[:0]
	for j := range m.N {
		if m.isFree(j) {
			m.renewed = append(m.renewed, j)
		}
	}
	spent := m.Calls.Objective
	convex, err := m.Curvature.Renew(m.At, m.Trial, m.renewed, vec.Clamp(math.Sqrt(slopeError*m.stride/m.cubic), shortest, longest))
	if m.cubic <= quadratic { // the next step may then be the last, if the slopes allow it
		m.Curvature.CorrectSlopes(m.At)
	}
	m.Assess()
	m.renewal = renewal{cubic: math.Inf(1), renewedAt: m.Calls.Objective, price: m.Calls.Objective - spent, convex: convex}
	return err
}

func (m *Method) renewalIsDue() bool {
	free, price := 0.0, float64(m.price)
	for j := range m.N {
		if m.isFree(j) {
			free++
		}
	}
	if price == 0 {
		price = guessedDensity * free * (free + 1) / 2
	}
	if m.cubic > quadratic {
		price *= renewalPatience
	}
	return free > 0 && (m.steps > 1 && m.Now.Error() < farOff || m.cubic <= quadratic) && float64(m.Calls.Objective-m.renewedAt) >= price
}

// isKnownConvex reports whether the last renewal still rules out a saddle.
func (m *Method) isKnownConvex(weak float64) bool {
	const negligibleDrift = 1e-2
	if !m.convex || m.drift > negligibleDrift || !m.Curvature.CanRenew() {
		return false
	}
	for j, z := range m.Dual.Value {
		_, covered := slices.BinarySearch(m.renewed, j)
		if !covered && m.Lower[j] < m.Upper[j] && (m.isFree(j) || math.Abs(z) < weak) {
			return false
		}
	}
	return true
}
