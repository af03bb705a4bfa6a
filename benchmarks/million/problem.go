package main

import (
	"math"

	"malm/solver"
)

// Each node holds a position p, a velocity v and a control u, in that order.
const (
	position = iota
	velocity
	control
	perNode
)

const (
	horizon      = 5.0
	leastControl = -0.3
	mostControl  = 1.0
)

// oscillator is the control of Van der Pol's oscillator by the trapezoidal rule:
//
//	minimise ∫ p² + v² + u²  with  p' = v,  v' = (1 − p²)v − p + u,  p(0) = 1,  v(0) = 0  and limits on u.
//
// The objective and the rows are divided by the step h, so that each node's terms are of order 1.
type oscillator struct {
	intervals int
	h         float64
}

func newOscillator(unknowns int) oscillator {
	intervals := (unknowns+perNode-1)/perNode - 1
	return oscillator{intervals, horizon / float64(intervals)}
}

func (o oscillator) problem() *solver.Problem {
	n := perNode * (o.intervals + 1)
	lower, upper := make([]float64, n), make([]float64, n)
	for j := range n {
		lower[j], upper[j] = math.Inf(-1), math.Inf(1)
		if j%perNode == control {
			lower[j], upper[j] = leastControl, mostControl
		}
	}
	origin := make([]float64, n)
	return &solver.Problem{
		N: n, M: 2*o.intervals + 2, XLower: lower, XUpper: upper,
		Objective: o.objective, Gradient: o.gradient, Constraints: o.constraints,
		Jacobian: func(values, x []float64) error {
			o.jacobian(x, fill(values))
			return nil
		},
		Hessian: func(values, x []float64, sigma float64, weights []float64) error {
			o.hessian(x, sigma, weights, fill(values))
			return nil
		},
		JacobianPattern: patternOf(func(put entry) { o.jacobian(origin, put) }),
		HessianPattern:  patternOf(func(put entry) { o.hessian(origin, 1, origin, put) }),
	}
}

// entry receives a sparse matrix's entries, always in the same order.
type entry func(row, column int, value float64)

func fill(values []float64) entry {
	next := 0
	return func(_, _ int, value float64) {
		values[next] = value
		next++
	}
}

func patternOf(matrix func(entry)) *solver.Pattern {
	var pattern solver.Pattern
	matrix(func(row, column int, _ float64) {
		pattern.Rows, pattern.Columns = append(pattern.Rows, int32(row)), append(pattern.Columns, int32(column))
	})
	return &pattern
}

// weight is a node's weight in the trapezoidal rule.
func (o oscillator) weight(node int) float64 {
	if node == 0 || node == o.intervals {
		return 0.5
	}
	return 1
}

func (o oscillator) objective(x []float64) (float64, error) {
	sum := 0.0
	for j, value := range x {
		sum += o.weight(j/perNode) * value * value
	}
	return sum, nil
}

func (o oscillator) gradient(gradient, x []float64) error {
	for j, value := range x {
		gradient[j] = 2 * o.weight(j/perNode) * value
	}
	return nil
}

func acceleration(node []float64) float64 {
	p := node[position]
	return (1-p*p)*node[velocity] - p + node[control]
}

// constraints fills two rows for each interval, and then the initial conditions.
func (o oscillator) constraints(c, x []float64) error {
	for k := range o.intervals {
		a, b := x[perNode*k:], x[perNode*(k+1):]
		c[2*k] = (b[position]-a[position])/o.h - (a[velocity]+b[velocity])/2
		c[2*k+1] = (b[velocity]-a[velocity])/o.h - (acceleration(a)+acceleration(b))/2
	}
	c[2*o.intervals], c[2*o.intervals+1] = x[position]-1, x[velocity]
	return nil
}

func (o oscillator) jacobian(x []float64, put entry) {
	for k := range o.intervals {
		for side, slope := range [2]float64{-1 / o.h, 1 / o.h} {
			j := perNode * (k + side)
			p, v := x[j+position], x[j+velocity]
			put(2*k, j+position, slope)
			put(2*k, j+velocity, -0.5)
			put(2*k+1, j+position, p*v+0.5)
			put(2*k+1, j+velocity, slope-(1-p*p)/2)
			put(2*k+1, j+control, -0.5)
		}
	}
	put(2*o.intervals, position, 1)
	put(2*o.intervals+1, velocity, 1)
}

func (o oscillator) hessian(x []float64, sigma float64, weights []float64, put entry) {
	for k := range o.intervals + 1 {
		// The node's acceleration enters the velocity's rows of the intervals on both sides.
		rows := 0.0
		if k > 0 {
			rows += weights[2*k-1]
		}
		if k < o.intervals {
			rows += weights[2*k+1]
		}
		j, cost := perNode*k, 2*sigma*o.weight(k)
		put(j+position, j+position, cost+rows*x[j+velocity])
		put(j+velocity, j+position, rows*x[j+position])
		put(j+velocity, j+velocity, cost)
		put(j+control, j+control, cost)
	}
}
