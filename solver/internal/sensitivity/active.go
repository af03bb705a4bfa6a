package sensitivity

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/vec"
)

const (
	// A limit is weak if a Newton step takes more than weakShare from both its gap and its multiplier.
	weakShare = 0.2
	// farLimit is the relative gap from which no limit is active. Along a flat valley a Newton step would close any gap.
	farLimit = 1e-2
	// negligible is the share of their terms below which a gap or a multiplier is rounding.
	negligible = 1e-10
)

// active is the solution's limits, each at its place in (x, s).
type active struct {
	*system
	// value is (x, s), and multiplier is (z, y).
	value, multiplier []float64
	// sign is 1 if the lower limit is the one in question, and −1 for the upper.
	sign, stiffness []float64
	weak            []int
}

// findActive tells the active limits by Tapia's indicators. A barrier leaves every gap and multiplier above 0. A Newton
// step towards gap·multiplier = 0 takes nearly all of the one that should be 0 and little of the other, in any units.
func findActive(s *system, z []float64) (*active, error) {
	if z == nil {
		z = s.slope
	}
	n, order := s.N, s.N+s.M
	a := &active{system: s, value: slices.Concat(s.at.X, s.at.C), multiplier: slices.Concat(z, s.at.Y),
		sign: make([]float64, order), stiffness: make([]float64, order)}
	var open []int
	size := max(1, vec.MaxAbs(s.at.X))
	for k := range order {
		if k >= n {
			a.value[k] += s.Omega[k-n] * a.multiplier[k]
		}
		if a.guess(k, size) {
			open = append(open, k)
		}
	}
	if open == nil {
		return a, nil
	}
	err := a.factorize(a.stiffness, false)
	if err == nil {
		clear(a.force)
		for _, k := range open {
			if a.force[k] = a.multiplier[k]; k >= n {
				a.force[k] = a.sign[k] * a.gap(k)
			}
		}
		_, err = a.respond()
	}
	if err != nil && !errors.Is(err, errSingular) {
		return nil, err
	}
	for _, k := range open {
		closed := -a.sign[k] * a.motion[k] / a.gap(k)
		if err != nil {
			closed = math.Round(1 / (1 + 1/a.stiffness[k]))
		} else if k >= n {
			closed = 1 + a.reaction[k]/a.multiplier[k]
		}
		if closed > weakShare && closed < 1-weakShare {
			a.weak = append(a.weak, k)
		}
		if a.stiffness[k] = 0; closed > 0.5 {
			a.stiffness[k] = held
		}
	}
	return a, nil
}

// guess sets a limit's sign and stiffness, and reports whether it is open to doubt. size is that of x.
func (a *active) guess(k int, size float64) (open bool) {
	if a.sign[k] = 1; a.Upper[k]-a.value[k] < a.value[k]-a.Lower[k] {
		a.sign[k] = -1
	}
	if k >= a.N {
		slopes, _ := a.Row(&a.at, k-a.N)
		size *= floats.Norm(slopes, 1)
	}
	gap, pull := a.gap(k), a.sign[k]*a.multiplier[k]
	switch {
	case !vec.Finite(gap):
	case a.isEquality(k) || gap <= 4*vec.Epsilon*math.Abs(a.limit(k)):
		a.stiffness[k] = held
	case pull > 0 && gap <= farLimit*size:
		a.stiffness[k] = pull / gap
		return a.stiffness[k] > 0 && a.stiffness[k] < held
	}
	return false
}

func (a *active) isEquality(k int) bool { return a.Lower[k] == a.Upper[k] }

func (a *active) limit(k int) float64 {
	if a.sign[k] > 0 {
		return a.Lower[k]
	}
	return a.Upper[k]
}

func (a *active) gap(k int) float64 { return a.sign[k] * (a.value[k] - a.limit(k)) }

func (a *active) sides() []int8 {
	sides := make([]int8, len(a.sign))
	for k, sign := range a.sign {
		if a.stiffness[k] == held && a.isEquality(k) {
			sides[k] = -1
		} else if a.stiffness[k] == held {
			sides[k] = -int8(sign)
		}
	}
	return sides
}

// shortenMultipliers gives dependent hard rows their least multipliers. Any that balance ∇f lead to the same dx, but
// large ones multiply the errors of differences.
func (a *active) shortenMultipliers() error {
	n, y := a.N, a.at.Y
	for i := range y {
		if a.IsHard(i) {
			y[i] = 0
		}
	}
	clear(a.force)
	a.FormSlope(a.force[:n], &a.at, 1, y)
	if _, err := a.respond(); err != nil {
		return err
	}
	floats.Add(y, a.reaction[n:])
	copy(a.multiplier[n:], y)
	return a.weigh()
}

// polish takes the barrier and the tolerance out of the gaps and multipliers, by a Newton step with the active limits
// held. It returns the step's relative length.
func (a *active) polish() (float64, error) {
	n := a.N
	shift := make([]float64, len(a.value))
	copy(a.force, a.slope)
	for k, stiffness := range a.stiffness {
		switch {
		case k < n && stiffness == held:
			shift[k] = a.limit(k) - a.value[k]
		case k < n:
		case stiffness == held:
			a.force[k] = a.value[k] - a.limit(k)
		default:
			a.force[k], a.value[k], shift[k] = 0, a.at.C[k-n], a.multiplier[k]
		}
	}
	a.addProduct(a.force, shift)
	if _, err := a.respond(); err != nil {
		return 0, err
	}
	floats.Add(a.motion[:n], shift[:n])
	floats.Add(a.value, a.motion)
	clear(a.multiplier[:n])
	floats.Add(a.multiplier, a.reaction)
	a.noteIdleLimits()
	return vec.MaxAbs(a.motion[:n]) / max(1, vec.MaxAbs(a.at.X)), nil
}

// noteIdleLimits adds to weak the limits that the point meets exactly, but without a multiplier. One of the size of
// a variable's other forces would show.
func (a *active) noteIdleLimits() {
	n := a.N
	forces := make([]float64, len(a.value))
	for j, g := range a.at.G {
		forces[j] = math.Abs(g)
	}
	point := slices.Concat(a.at.X, a.at.Y)
	a.eachEntry(func(_, row, column int, value float64) {
		if forces[column] += math.Abs(value * point[row]); row < n && row != column {
			forces[row] += math.Abs(value * point[column])
		}
	})
	a.eachEntry(func(_, row, column int, value float64) {
		if balance := forces[column] / math.Abs(value); row >= n && value != 0 && (forces[row] == 0 || balance < forces[row]) {
			forces[row] = balance
		}
	})
	for k, stiffness := range a.stiffness {
		idle := stiffness == held && !a.isEquality(k) && a.sign[k]*a.multiplier[k] <= negligible*forces[k]
		if touches := stiffness == 0 && a.gap(k) <= 0; idle || touches {
			a.weak = append(a.weak, k)
		}
	}
	slices.Sort(a.weak)
	a.weak = slices.Compact(a.weak)
}

// nextEvents follows motion and reaction both ways, until a gap or the multiplier of an active limit reaches 0.
func (a *active) nextEvents() (below, above Event) {
	below.Step, above.Step = math.Inf(-1), math.Inf(1)
	shrink := func(k int, room, rate float64) {
		if step := max(0, room) / -rate; rate < 0 && step < above.Step {
			above = Event{step, k}
		} else if rate > 0 && step > below.Step {
			below = Event{step, k}
		}
	}
	for k, stiffness := range a.stiffness {
		if stiffness == 0 {
			shrink(k, a.value[k]-a.Lower[k], a.motion[k])
			shrink(k, a.Upper[k]-a.value[k], -a.motion[k])
		} else if !a.isEquality(k) {
			shrink(k, a.sign[k]*a.multiplier[k], a.sign[k]*a.reaction[k])
		}
	}
	return below, above
}
