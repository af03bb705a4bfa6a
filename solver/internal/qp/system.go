package qp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/newton"
	"malm/solver/internal/sparse"
	"malm/solver/internal/vec"
)

// This is the Newton system of one working set. Most variables are free and most rows are hard equalities, so each function
// treats whole vectors that way, and then goes through the inequalities.

const (
	// tie is the curvature that holds a variable at its bound, and the δ that lets a row go.
	tie = 1e30
	// absurdStep is the relative length at which a step shows that its system is singular after all.
	absurdStep = 1e12
)

// delta returns the ω + ω̃ of a limit, and its ω̃λ.
func (q *Programme) delta(k int) (delta, offset float64) {
	row := k - q.problem.N
	if row < 0 {
		return 0, 0
	}
	omega := q.problem.Omega[row]
	tilde := vec.Max(0, q.OmegaTilde-omega)
	return omega + tilde, tilde * q.Centre[k]
}

func (q *Programme) stiffness(j int) float64 { return 1 / (q.give(j) + 1/tie) }

// solveWorkingSet fills Value and Multiplier, with the limits in Side as equalities. It solves for the change from
// the anchor and from the bounds, which keeps small changes of large multipliers accurate.
func (q *Programme) solveWorkingSet() error {
	p, system, accuracy := q.problem, q.system, newton.StepAccuracy
	if q.Familiar && system.IsSure(accuracy) {
		accuracy = math.Inf(1)
	}
	q.Familiar = false
	q.placeOnLimits()
	if err := q.factorize(); err != nil {
		return err
	}
	q.formResidual()
	err := system.Solve(accuracy)
	if change := system.Solution; err == nil && (!vec.AllFinite(change) ||
		vec.MaxAbs(change[:p.N]) > absurdStep && p.RelativeSize(change, q.at.X) > absurdStep) {
		err = newton.ErrSingular
	}
	if err != nil {
		q.Exact = false
		return err
	}
	q.collect()
	return nil
}

// placeOnLimits gives the working set its limits and the anchor's multipliers, and all else 0.
func (q *Programme) placeOnLimits() {
	n, value, multiplier := q.problem.N, q.Value, q.Multiplier
	clear(value[:n])
	clear(multiplier[:n])
	copy(value[n:], q.Low[n:])
	copy(multiplier[n:], q.anchor[n:])
	for _, k := range q.Inequalities {
		if value[k], multiplier[k] = 0, 0; q.Side[k] != 0 {
			value[k], multiplier[k] = q.limit(k), q.anchor[k]
		}
	}
}

func (q *Programme) factorize() error {
	if q.Exact {
		return nil
	}
	p, n := q.problem, q.problem.N
	primal, dual := q.system.Primal, q.system.Dual
	vec.Fill(primal, q.Shift+q.hessian.LimitedDiagonal())
	vec.Fill(dual, q.OmegaTilde)
	for i := 0; i < p.M && p.SoftRows > 0; i++ {
		dual[i], _ = q.delta(n + i)
	}
	for _, k := range q.Inequalities {
		switch held := q.Side[k] != 0; {
		case k < n && held:
			primal[k] += q.stiffness(k)
		case k >= n && held:
			dual[k-n] += q.give(k)
		case k >= n:
			dual[k-n] = tie
		}
	}
	err := p.Interrupt()
	if err == nil {
		err = q.system.FactorizeWhole(q.at)
	}
	q.Exact = err == nil && q.tau == 0
	return err
}

// formResidual fills the right-hand side, for Value and Multiplier as they stand.
func (q *Programme) formResidual() {
	p, n, rhs := q.problem, q.problem.N, q.system.RHS
	d, y := q.Value[:n], q.Multiplier[n:]
	if !sparse.Identical(y, q.sloped) {
		p.FormDual(&q.slope, q.at, 1, y)
		copy(q.sloped, y)
	}
	floats.SubTo(rhs[:n], q.Multiplier[:n], q.slope.Value)
	rows := floats.SubTo(rhs[n:], q.Centre[n:], y)
	if p.SoftRows == 0 {
		floats.AddScaledTo(rows, q.Value[n:], q.OmegaTilde, rows)
	}
	for i := 0; i < p.M && p.SoftRows > 0; i++ {
		delta, offset := q.delta(n + i)
		rows[i] = q.Value[n+i] - (delta*y[i] - offset)
	}
	for _, k := range q.Inequalities {
		if k >= n && q.Side[k] == 0 {
			rhs[k] = 0
		}
	}
	if product := q.system.Solution[:n]; q.matters(vec.MaxAbs(d)) {
		q.hessian.Multiply(product, d)
		floats.Sub(rhs[:n], product)
		floats.AddScaled(rhs[:n], -q.Shift, d)
		for i, side := range q.Side[n:] {
			if side != 0 {
				rows[i] -= p.RowProduct(q.at, i, d)
			}
		}
	}
	for _, j := range p.Fixed {
		rhs[j] = 0
	}
}

// matters reports whether a move onto the bounds changes the right-hand side by more than the error of a solve.
// That of a warm start, which begins a hair inside them, does not.
func (q *Programme) matters(move float64) bool {
	if move == 0 || !q.problem.Warm {
		return move > 0
	}
	largest := max(vec.MaxAbs(q.hessian.Values)+q.hessian.LimitedDiagonal()+q.Shift, vec.MaxAbs(q.at.J))
	return move*largest > newton.StepAccuracy*vec.MaxAbs(q.system.RHS)
}

// collect adds the system's solution to Value and Multiplier.
func (q *Programme) collect() {
	n, change, value, multiplier := q.problem.N, q.system.Solution, q.Value, q.Multiplier
	copy(value[:n], change)
	floats.Sub(multiplier[n:], change[n:])
	for _, j := range q.problem.Fixed {
		value[j] = 0
	}
	for _, k := range q.Inequalities { // the variables come first
		switch held := q.Side[k] != 0; {
		case k >= n:
			if value[k] = q.problem.RowProduct(q.at, k-n, value); !held {
				multiplier[k] = 0
			}
		case held:
			multiplier[k] -= change[k] * q.stiffness(k)
			if value[k] = q.limit(k); q.give(k) > 0 {
				value[k] += change[k]
			}
		}
	}
}
