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
	// maxPivots bounds the working sets that block pivoting tries, and maxSinglePivots those that follow it from a guess
	// with no more than fewErrors.
	maxPivots, maxSinglePivots, fewErrors = 8, 11, 4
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

// Solve tries at most budget working sets after pivoting.
// It returns newton.ErrSingular if B is not convex on a working set that it meets, or ErrUnsettled. Side is then
// the guess again.
func (q *Programme) Solve(budget int) error {
	wrong, err := q.pivot()
	if errors.Is(err, ErrUnsettled) && wrong.count <= fewErrors {
		err = q.pivotSingly(wrong)
	}
	if errors.Is(err, ErrUnsettled) {
		if err = q.relax(budget); err != nil {
			q.restoreGuess()
		}
	}
	return err
}

// misfits counts the limits that a solution asks to join the working set or to leave it. worst is the one that most wants
// to leave, or failing that to join, and side is what it wants.
type misfits struct {
	count, worst int
	side         float64
}

// pivot is the primal-dual active-set method: every limit that is crossed joins the working set, and every one whose
// multiplier has the wrong sign leaves it. That ends in a step or two from a good guess, but may cycle from a poor one.
// If Exact is still set, the first solve needs no factorisation. It returns the misfits of the guess.
func (q *Programme) pivot() (ofGuess misfits, err error) {
	copy(q.anchor, q.Centre)
	copy(q.guess, q.Side)
	q.tau = 0
	before := math.MaxInt
	for k := range maxPivots {
		err := q.solveWorkingSet()
		if err != nil && (k == 0 || !errors.Is(err, newton.ErrSingular)) {
			return ofGuess, err
		} else if err != nil {
			break
		}
		wrong := q.findMisfits(true)
		if wrong.count == 0 {
			q.tidy()
			return ofGuess, nil
		}
		if k == 0 {
			ofGuess = wrong
		}
		if wrong.count > before {
			break
		}
		before = wrong.count
	}
	q.restoreGuess()
	return ofGuess, ErrUnsettled
}

// pivotSingly exchanges one limit at a time, as Júdice and Pires do where blocks fail. Neighbours on a path do each
// other's work, so that a block of them overshoots.
func (q *Programme) pivotSingly(wrong misfits) error {
	for range maxSinglePivots {
		q.Side[wrong.worst], q.Exact = wrong.side, false
		if err := q.solveWorkingSet(); errors.Is(err, newton.ErrSingular) {
			break
		} else if err != nil {
			return err
		}
		if wrong = q.findMisfits(false); wrong.count == 0 {
			q.tidy()
			return nil
		}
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

// tolerances say how far a limit may be crossed, and a multiplier have the wrong sign, for a gradient of norm 1.
type tolerances struct{ room, pull float64 }

func (q *Programme) tolerances() tolerances {
	return tolerances{slack * vec.MaxAbs(q.Value[:q.problem.N]), slack * vec.MaxAbs(q.at.G)}
}

// wantedSide returns the side that the solution asks of an inequality, and by how much the present one is in error.
func (q *Programme) wantedSide(k int, within tolerances) (side, size float64) {
	if side = q.Side[k]; side != 0 {
		if size = -side * q.Multiplier[k] * q.norm[k]; size > within.pull {
			return 0, size
		}
		return side, 0
	}
	_, offset := q.delta(k)
	switch value, room := q.Value[k]-offset, q.noise[k]+within.room*q.norm[k]; {
	case value < q.Low[k]-room:
		return 1, (q.Low[k] - value) / q.norm[k]
	case value > q.High[k]+room:
		return -1, (value - q.High[k]) / q.norm[k]
	default:
		return 0, 0
	}
}

// findMisfits looks at the solution in hand. With exchange, it is also one block pivot.
func (q *Programme) findMisfits(exchange bool) (wrong misfits) {
	within, largest := q.tolerances(), 0.0
	for _, k := range q.Inequalities {
		side, size := q.wantedSide(k, within)
		if side == q.Side[k] {
			continue
		}
		if wrong.count++; wrong.count == 1 || side == 0 && wrong.side != 0 || (side == 0) == (wrong.side == 0) && size > largest {
			wrong.worst, wrong.side, largest = k, side, size
		}
		if exchange {
			q.Side[k], q.Exact = side, false
		}
	}
	return wrong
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
