// Package qp solves MALM's subproblem, linearised at a point, by active sets. With B = H + ξI it finds the step d and
// the multipliers y and z of
//
//	∇f + B·d − Jᵀy − z = 0        c + J·d − s + ωy + ω̃(y − λ) = 0
//
// where x + d and s keep their limits, and each multiplier is 0 unless its limit is reached. Since ω + ω̃ > 0, there is
// a solution even if the rows are redundant or clash. Each working set is one Newton system, dense or sparse.
package qp

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/arena"
	"malm/solver/internal/hessian"
	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

const (
	// tie is the curvature that holds a variable at its bound, and the δ that lets a row go.
	tie = 1e30
	// absurdStep is the relative length at which a step shows that its system is singular after all.
	absurdStep = 1e12
	// maxPivots bounds the working sets that block pivoting tries.
	maxPivots = 8
	// slack is the share of its terms by which a limit may be crossed, or a multiplier have the wrong sign.
	slack = 1e-12
)

// ErrUnsettled reports that the active limits were not found within the budget.
var ErrUnsettled = errors.New("the working set has not settled")

// Programme is the quadratic programme at one point. Its vectors of length n + m list the variables and then the rows.
type Programme struct {
	// Low and High limit d and J·d + ωy + ω̃(y − λ).
	Low, High []float64
	// Centre holds estimates of z, and λ.
	Centre            []float64
	OmegaTilde, Shift float64
	// Side is the working set: 1 at a lower limit, −1 at an upper one and 0 for neither. It is the guess for the next solve.
	Side []float64
	// Value is d and the inequalities' J·d, and Multiplier is z and y.
	Value, Multiplier []float64
	// Noise is the rounding error of each limit's value.
	Noise []float64
	// Exact says that the factorisation in hand is that of Side, without relaxation.
	Exact bool

	problem *nlp.Problem
	hessian *hessian.Hessian
	system  *newton.System
	at      *nlp.Point
	// norm is the largest entry of each inequality's gradient.
	norm []float64
	// anchor holds the multipliers that a solve corrects, and guess the working set that it began with.
	anchor, guess []float64
	// inequalities lists the limits that can join the working set, and leave it. indices is its memory.
	inequalities []int
	indices      []float64
	// slope is ∇f − Jᵀy, for the y in sloped. Most working sets share theirs with the point, or with the last one.
	slope  nlp.Dual
	sloped []float64
	relaxation
}

// Reserve binds the programme to a system, and takes its vectors from the pool.
func (q *Programme) Reserve(pool *vec.Pool, p *nlp.Problem, h *hessian.Hessian, system *newton.System) {
	q.problem, q.hessian, q.system = p, h, system
	pool.Take(p.N+p.M, &q.Low, &q.High, &q.Centre, &q.Side, &q.Value, &q.Multiplier, &q.norm, &q.Noise, &q.anchor, &q.guess,
		&q.value, &q.force)
	pool.Take(p.M, &q.sloped)
	pool.Take(cap(p.Limits), &q.indices)
	q.slope.Reserve(pool, p.N)
}

// Begin takes Side as the first guess, and drops from it what the limits rule out.
func (q *Programme) Begin() {
	p := q.problem
	q.inequalities = arena.View[int](q.indices, len(q.indices))[:0]
	for k, side := range q.Side {
		low, high := vec.Finite(p.Lower[k]), vec.Finite(p.Upper[k])
		if q.isEquality(k) {
			q.Side[k] = 1
			continue
		}
		if side > 0 && !low || side < 0 && !high {
			q.Side[k] = 0
		}
		if low || high {
			q.inequalities = append(q.inequalities, k)
		}
	}
}

// Linearise sets Low and High from a point, and λ to its y. slope is ∇f − Jᵀy there. A simplified programme keeps
// the last point's factorisation.
func (q *Programme) Linearise(at *nlp.Point, slope []float64, simplified bool) {
	p := q.problem
	q.at, q.Exact = at, q.Exact && simplified
	copy(q.slope.Value, slope)
	copy(q.sloped, at.Y)
	for j, x := range at.X {
		q.Low[j], q.High[j], q.norm[j], q.Noise[j] = p.Lower[j]-x, p.Upper[j]-x, 1, 0
	}
	for i, c := range at.C {
		k := p.N + i
		if q.Low[k], q.High[k], q.Centre[k] = p.Lower[k]-c, p.Upper[k]-c, at.Y[i]; !q.isEquality(k) {
			values, _ := p.Row(at, i)
			q.norm[k] = vec.Max(vec.MaxAbs(values), 1e-8)
		}
	}
	p.FormRowTerms(q.Noise[p.N:], at)
	floats.Scale(vec.Epsilon, q.Noise[p.N:])
}

// Solve tries at most budget working sets after block pivoting.
// It returns newton.ErrSingular if B is not convex on a working set that it meets, or ErrUnsettled. Side is then
// the guess again.
func (q *Programme) Solve(budget int) error {
	err := q.pivot()
	if errors.Is(err, ErrUnsettled) {
		if err = q.relax(budget); err != nil {
			q.restoreGuess()
		}
	}
	return err
}

// pivot is the primal-dual active-set method: every limit that is crossed joins the working set, and every one whose
// multiplier has the wrong sign leaves it. That ends in a step or two from a good guess, but may cycle from a poor one.
// If Exact is still set, the first solve needs no factorisation.
func (q *Programme) pivot() error {
	copy(q.anchor, q.Centre)
	copy(q.guess, q.Side)
	q.tau = 0
	before := math.MaxInt
	for k := range maxPivots {
		err := q.solveWorkingSet()
		if err != nil && (k == 0 || !errors.Is(err, newton.ErrSingular)) {
			return err
		} else if err != nil {
			break
		}
		changes := q.exchange()
		if changes == 0 {
			q.tidy()
			return nil
		}
		if changes > before {
			break
		}
		before = changes
	}
	q.restoreGuess()
	return ErrUnsettled
}

func (q *Programme) restoreGuess() {
	copy(q.Side, q.guess)
	q.Exact = false
}

func (q *Programme) isEquality(k int) bool { return q.problem.Lower[k] == q.problem.Upper[k] }

func (q *Programme) limit(k int) float64 {
	if q.Side[k] > 0 {
		return q.Low[k]
	}
	return q.High[k]
}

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

// solveWorkingSet fills Value and Multiplier, with the limits in Side as equalities. It solves for the change from
// the anchor and from the bounds, which keeps small changes of large multipliers accurate.
func (q *Programme) solveWorkingSet() error {
	p, system, n := q.problem, q.system, q.problem.N
	value, multiplier := q.Value[:len(q.Side)], q.Multiplier[:len(q.Side)]
	for k, side := range q.Side {
		if value[k], multiplier[k] = 0, 0; side != 0 {
			value[k], multiplier[k] = q.limit(k), q.anchor[k]
		}
	}
	if err := q.factorize(); err != nil {
		return err
	}
	d, y, rhs := value[:n], multiplier[n:], system.RHS
	if !slices.Equal(y, q.sloped) {
		p.FormDual(&q.slope, q.at, 1, y)
		copy(q.sloped, y)
	}
	floats.SubTo(rhs[:n], multiplier[:n], q.slope.Value)
	moved := vec.MaxAbs(d) > 0
	if product := system.Solution[:n]; moved {
		q.hessian.Multiply(product, d)
		floats.Sub(rhs[:n], product)
		floats.AddScaled(rhs[:n], -q.Shift, d)
	}
	for i := range y {
		k := n + i
		if rhs[k] = 0; q.Side[k] != 0 {
			delta, offset := q.delta(k)
			if rhs[k] = value[k] - (delta*y[i] - offset); moved {
				rhs[k] -= p.RowProduct(q.at, i, d)
			}
		}
	}
	for _, j := range p.Fixed {
		system.RHS[j] = 0
	}
	if err := system.Solve(newton.StepAccuracy); err != nil {
		q.Exact = false
		return err
	}
	if !(q.problem.RelativeSize(system.Solution, q.at.X) <= absurdStep) {
		q.Exact = false
		return newton.ErrSingular
	}
	q.collect()
	return nil
}

func (q *Programme) collect() {
	n, side := q.problem.N, q.Side
	change, value, multiplier := q.system.Solution[:len(side)], q.Value[:len(side)], q.Multiplier[:len(side)]
	for j := range side[:n] {
		if side[j] != 0 {
			multiplier[j] -= change[j] * q.stiffness(j)
		}
		if side[j] == 0 || q.give(j) > 0 {
			value[j] += change[j]
		}
	}
	for k := n; k < len(side); k++ {
		if !q.isEquality(k) {
			value[k] = q.problem.RowProduct(q.at, k-n, value)
		}
		if side[k] != 0 {
			multiplier[k] -= change[k]
		}
	}
}

func (q *Programme) stiffness(j int) float64 { return 1 / (q.give(j) + 1/tie) }

func (q *Programme) factorize() error {
	if q.Exact {
		return nil
	}
	system, n, diagonal := q.system, q.problem.N, q.Shift+q.hessian.LimitedDiagonal()
	for j, side := range q.Side[:n] {
		if system.Primal[j] = diagonal; side != 0 {
			system.Primal[j] += q.stiffness(j)
		}
	}
	for i, side := range q.Side[n:] {
		if system.Dual[i] = tie; side != 0 {
			delta, _ := q.delta(n + i)
			system.Dual[i] = delta + q.give(n+i)
		}
	}
	err := q.problem.Interrupt()
	if err == nil {
		err = system.FactorizeWhole(q.at)
	}
	q.Exact = err == nil && q.tau == 0
	return err
}

// exchange is one block pivot. It returns the number of limits that joined or left.
func (q *Programme) exchange() (changes int) {
	length, pull := vec.MaxAbs(q.Value[:q.problem.N]), slack*vec.MaxAbs(q.at.G)
	for _, k := range q.inequalities {
		side := q.Side[k]
		_, offset := q.delta(k)
		switch value, room := q.Value[k]-offset, q.Noise[k]+slack*length*q.norm[k]; {
		case side != 0 && side*q.Multiplier[k]*q.norm[k] < -pull:
			q.Side[k] = 0
		case side == 0 && value < q.Low[k]-room:
			q.Side[k] = 1
		case side == 0 && value > q.High[k]+room:
			q.Side[k] = -1
		}
		if q.Side[k] != side {
			changes++
			q.Exact = false
		}
	}
	return changes
}

// tidy removes what the tolerances have let pass.
func (q *Programme) tidy() {
	for _, k := range q.inequalities {
		side := q.Side[k]
		if side*q.Multiplier[k] < 0 {
			q.Multiplier[k] = 0
		}
		if k >= q.problem.N {
			continue
		}
		if q.Value[k] = vec.Clamp(q.Value[k], q.Low[k], q.High[k]); side != 0 {
			q.Value[k] = q.limit(k)
		}
	}
}
