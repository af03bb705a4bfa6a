package qp

import (
	"errors"
	"math"

	"malm/solver/internal/newton"
	"malm/solver/internal/vec"
)

// relaxation finds the working set where block pivoting does not. It is the method of multipliers on the
// inequalities: each gives way by τ times its multiplier's distance from the anchor, which makes the programme the
// minimisation of a piecewise quadratic ψ. A working set's solution is a Newton point of ψ, and a line search
// towards it cannot cycle. At the minimiser the anchor moves, τ falls, and the working set is tried without τ.
type relaxation struct {
	tau float64
	// budget is the number of working sets that may still be tried.
	budget int
	// value is the iterate, as d and J·d. force holds multipliers that would make it stationary. Both are linear
	// along a search, so the slope of ψ needs no product with a matrix.
	value, force []float64
}

const (
	// The first τ is firstGive over the largest curvature. It falls by giveFall in each of at most maxRounds.
	firstGive, giveFall, maxRounds = 0.1, 0.03, 16
	// A search ends when the slope of ψ has fallen to the share flatSlope.
	flatSlope, maxSearches = 1e-3, 50
)

// give is the τ of one inequality.
func (q *Programme) give(k int) float64 { return q.tau * q.norm[k] * q.norm[k] }

func (q *Programme) relax(budget int) error {
	tau := firstGive / (vec.MaxAbs(q.hessian.Values) + q.hessian.LimitedDiagonal() + q.Shift + 1e-10)
	q.budget = budget
	for round := range maxRounds {
		q.tau = tau
		if err := q.minimise(round == 0); err != nil {
			return err
		}
		settled := q.moveAnchor()
		copy(q.value, q.Value)
		copy(q.force, q.Multiplier)
		q.tau = 0
		err := q.solveWorkingSet()
		if err == nil && q.findMisfits(true).count == 0 {
			q.tidy()
			return nil
		}
		if q.Exact = false; err != nil && !errors.Is(err, newton.ErrSingular) {
			return err
		}
		if settled || round == maxRounds-1 { // the active limits are dependent, and only τ keeps their multipliers apart
			break
		}
		tau *= giveFall
	}
	copy(q.Value, q.value)
	copy(q.Multiplier, q.force)
	for _, k := range q.Inequalities {
		q.Side[k] = sign(q.force[k])
	}
	q.tidy()
	return nil
}

// moveAnchor reports whether no limit has given way by more than its tolerance.
func (q *Programme) moveAnchor() (settled bool) {
	length := vec.MaxAbs(q.Value[:q.problem.N])
	settled = true
	for _, k := range q.Inequalities {
		settled = settled && q.give(k)*math.Abs(q.Multiplier[k]-q.anchor[k]) <= q.noise[k]+slack*length*q.norm[k]
	}
	copy(q.anchor, q.Multiplier)
	return settled
}

// minimise leaves the minimiser of ψ in Value and Multiplier. Without an iterate, it begins at the solution of Side.
func (q *Programme) minimise(fresh bool) error {
	if !fresh {
		q.follow(q.value)
	}
	for ; q.budget > 0; q.budget-- {
		if err := q.solveWorkingSet(); err != nil {
			return err
		}
		if q.follow(q.Value) == 0 {
			return nil
		}
		length := 1.0
		if !fresh {
			length = q.search()
		}
		if length == 0 { // rounding hides the rest
			q.follow(q.value)
			return nil
		}
		for k := range q.value {
			if fresh {
				q.value[k], q.force[k] = 0, 0
			}
			q.value[k] += length * (q.Value[k] - q.value[k])
			q.force[k] += length * (q.Multiplier[k] - q.force[k])
		}
		fresh = false
		q.follow(q.value)
	}
	return ErrUnsettled
}

// resistance returns the multiplier that ψ gives an inequality at a value, and its rate of change.
func (q *Programme) resistance(k int, value float64) (multiplier, rate float64) {
	delta, offset := q.delta(k)
	give := q.give(k)
	value -= offset + give*q.anchor[k]
	excess := value - vec.Clamp(value, q.Low[k], q.High[k])
	if excess == 0 {
		return 0, 0
	}
	return -excess / (delta + give), 1 / (delta + give)
}

// follow makes the working set that of the given values, and returns the number of changes.
func (q *Programme) follow(values []float64) (changes int) {
	for _, k := range q.Inequalities {
		if multiplier, _ := q.resistance(k, values[k]); sign(multiplier) != q.Side[k] {
			q.Side[k] = sign(multiplier)
			changes++
		}
	}
	return changes
}

// slopeAt returns the first two derivatives of ψ, at a share of the way from the iterate to the Newton point.
func (q *Programme) slopeAt(length float64) (slope, curvature float64) {
	for _, k := range q.Inequalities {
		value := q.value[k]
		move, pull := q.Value[k]-value, q.Multiplier[k]-q.force[k]
		multiplier, rate := q.resistance(k, value+length*move)
		slope += (q.force[k] + length*pull - multiplier) * move
		curvature += (pull + rate*move) * move
	}
	return slope, curvature
}

// search finds a zero of the slope by Newton's method within a bracket. It returns 0 if ψ does not descend.
func (q *Programme) search() float64 {
	first, bend := q.slopeAt(0)
	if !(first < 0) {
		return 0
	}
	low, high, length := 0.0, 1.0, 1.0
	for range maxSearches {
		slope, curvature := q.slopeAt(length)
		if math.Abs(slope) <= -flatSlope*first && (slope >= 0 || curvature > 2*bend) || slope < 0 && length == 1 {
			return length
		}
		if slope < 0 {
			low = length
		} else {
			high = length
		}
		if length -= slope / curvature; !(low < length && length < high) {
			length = (low + high) / 2
		}
	}
	return high
}

func sign(value float64) float64 {
	if value == 0 {
		return 0
	}
	return math.Copysign(1, value)
}
