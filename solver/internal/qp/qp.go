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

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/arena"
	"malm/solver/internal/hessian"
	"malm/solver/internal/newton"
	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

const (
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
	// Inequalities lists the variables with bounds, and then the rows that are no equalities. They can join the working
	// set, and leave it.
	Inequalities []int
	// Value is d and the inequalities' J·d, and Multiplier is z and y.
	Value, Multiplier []float64
	// Exact says that the factorisation in hand is that of Side, without relaxation.
	Exact bool
	// Familiar says that the next solve's matrix is nearly the last one, and so is factorised about as accurately.
	Familiar bool

	problem *nlp.Problem
	hessian *hessian.Hessian
	system  *newton.System
	at      *nlp.Point
	// norm is the largest entry of each inequality's gradient, and noise the rounding error of its value.
	norm, noise []float64
	// anchor holds the multipliers that a solve corrects, and guess the working set that it began with.
	anchor, guess []float64
	// indices is the memory of Inequalities.
	indices []float64
	// slope is ∇f − Jᵀy, for the y in sloped. Most working sets share theirs with the point, or with the last one.
	slope  nlp.Dual
	sloped []float64
	relaxation
}

// Reserve binds the programme to a system, and takes its vectors from the pool.
func (q *Programme) Reserve(pool *vec.Pool, p *nlp.Problem, h *hessian.Hessian, system *newton.System) {
	q.problem, q.hessian, q.system = p, h, system
	pool.Take(p.N+p.M, &q.Low, &q.High, &q.Centre, &q.Side, &q.Value, &q.Multiplier, &q.norm, &q.noise, &q.anchor, &q.guess,
		&q.value, &q.force)
	pool.Take(p.M, &q.sloped)
	pool.Take(cap(p.Limits), &q.indices)
	q.slope.Reserve(pool, p.N)
}

// Begin guesses the working set at a point: the limits that are nearer than their multipliers, z and y, are large.
func (q *Programme) Begin(at *nlp.Point, z []float64) {
	p := q.problem
	q.Inequalities = arena.View[int](q.indices, len(q.indices))[:0]
	side, upper := q.Side[:len(p.Lower)], p.Upper[:len(p.Lower)]
	for k, low := range p.Lower {
		if side[k] = 0; low == upper[k] {
			side[k] = 1
		} else if k >= p.N || low >= -math.MaxFloat64 || upper[k] <= math.MaxFloat64 {
			q.Inequalities = append(q.Inequalities, k)
		}
	}
	for _, k := range q.Inequalities {
		var value, multiplier float64
		if i := k - p.N; i < 0 {
			value, multiplier, q.norm[k], q.noise[k] = at.X[k], z[k], 1, 0
		} else {
			value, multiplier = at.C[i]+p.Omega[i]*at.Y[i], at.Y[i]
		}
		if p.Room(k, value, multiplier) < math.Abs(multiplier) {
			side[k] = math.Copysign(1, multiplier)
		}
	}
	copy(q.Centre, z)
}

// Linearise sets Low and High from a point, and λ to its y. slope is ∇f − Jᵀy there. A simplified programme keeps
// the last point's factorisation.
func (q *Programme) Linearise(at *nlp.Point, slope []float64, simplified bool) {
	p, n := q.problem, q.problem.N
	q.at, q.Exact = at, q.Exact && simplified
	copy(q.slope.Value, slope)
	copy(q.sloped, at.Y)
	copy(q.Centre[n:], at.Y)
	copy(q.Value, at.X)
	copy(q.Value[n:], at.C)
	floats.SubTo(q.Low, p.Lower, q.Value)
	floats.SubTo(q.High, p.Upper, q.Value)
	for _, k := range q.Inequalities {
		if k >= n {
			values, _ := p.Row(at, k-n)
			q.norm[k], q.noise[k] = vec.Max(vec.MaxAbs(values), 1e-8), vec.Epsilon*p.RowTerms(at, k-n)
		}
	}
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

func (q *Programme) limit(k int) float64 {
	if q.Side[k] > 0 {
		return q.Low[k]
	}
	return q.High[k]
}

// exchange is one block pivot. It returns the number of limits that joined or left.
func (q *Programme) exchange() (changes int) {
	length, pull := vec.MaxAbs(q.Value[:q.problem.N]), slack*vec.MaxAbs(q.at.G)
	for _, k := range q.Inequalities {
		side := q.Side[k]
		_, offset := q.delta(k)
		switch value, room := q.Value[k]-offset, q.noise[k]+slack*length*q.norm[k]; {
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
	for _, k := range q.Inequalities {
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
