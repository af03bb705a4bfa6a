package solver

import (
	"context"
	"errors"
	"math"
	"time"

	"malm/solver/internal/arena"
	"malm/solver/internal/deriv"
	"malm/solver/internal/model"
)

// Notation, as in docs/method.md. The unknowns are v = (x, s), where s holds each row's slack, or its
// limit if it is an equality. y are the rows' multipliers, λ their estimates from the outer iteration,
// and z the multipliers of the limits on v. Everything is in the method's units unless it says "user".

// point is an iterate with the functions' values there.
type point struct {
	model.Point
	// v starts with X, and s is the rest of it.
	v, s, y []float64
	// gap and z have one entry for each limit.
	gap, z []float64
}

// exchangeValues swaps everything that placing a trial point fills.
func (p *point) exchangeValues(q *point) {
	p.X, p.v, p.s, p.y, p.gap, p.F, p.C, q.X, q.v, q.s, q.y, q.gap, q.F, q.C =
		q.X, q.v, q.s, q.y, q.gap, q.F, q.C, p.X, p.v, p.s, p.y, p.gap, p.F, p.C
}

// direction is a change of a point.
type direction struct{ v, y, z []float64 }

// run is one solve.
type run struct {
	*analysis
	ctx     context.Context
	solver  *Solver
	options Options
	problem *Problem
	start   Start
	model   model.Model
	result  *Result

	// lower and upper limit v, omega is ω, and origin is the x at which every attempt begins.
	lower, upper, omega, origin []float64
	softRows, hardRows          int

	at, trial *point
	points    [2]point
	// spare has room for values only.
	spare point
	parameters
	newton
	estimates
	filter  filter
	fitting fitting
	// now describes at, and best the point that result holds.
	now, best quality
	// dual is ∇f − Jᵀy, dualSize is |J|ᵀ|y|, and dualError is what differences may have added to dual.
	dual, dualSize, dualError []float64
	scratch                   []float64
	// escapes counts the saddles that were left, and far the steps for which x has been far away.
	escapes, far int
	// firstValue is f at the start, and firstDigest a checksum of J there.
	firstValue, firstDigest float64
	// depth scales the least barrier down when x has not settled there.
	depth float64
	// hasObjective is false while f plays no part.
	hasObjective bool
	// unestimated says that y is still the 0 that it began as.
	unestimated bool
	// fitted says that the current point is the end of a fit, with its multipliers.
	fitted bool
	fitAim aim

	plan plan
	// due is the number of steps at which the attempt is given up.
	due int
	// No other attempt can cure these: linear rows that cannot be met, a stall from the error of
	// differences, and a stall from rounding in x itself.
	hopeless, blurred, frozen bool

	began, polled time.Time
	interruption  error
}

// Endings that unwind the method from any depth.
var (
	errIterationLimit = errors.New("iteration limit")
	errTimeLimit      = errors.New("time limit")
	errStopped        = errors.New("stopped")
)

const (
	pollInterval = 20 * time.Millisecond
	// usualSteps is the room that History starts with.
	usualSteps = 24
	noLimit    = math.MaxInt
)

func newRun(ctx context.Context, s *Solver, p *Problem, start Start) *run {
	r := &run{ctx: ctx, solver: s, options: s.Options, problem: p, start: start, began: time.Now(), depth: 1, due: noLimit}
	r.polled = r.began
	r.result = newResult(p, start.X)
	r.best = unassessed
	return r
}

func (r *run) allocate() {
	limits := r.countLimits()
	if r.storage == nil || cap(r.limits) != limits {
		var sizes divider
		r.divide(&sizes, limits)
		r.storage, r.limits = arena.Vectors(sizes.used), make([]limit, 0, limits)
	} else {
		clear(r.storage)
	}
	r.divide(&divider{storage: r.storage}, limits)
	r.allocateEstimates()
	r.at, r.trial = &r.points[0], &r.points[1]
	r.result.History = make([]Step, 0, usualSteps)

	p := r.problem
	r.model.Functions = model.Functions{Objective: p.Objective, Gradient: p.Gradient,
		Constraints: p.Constraints, Jacobian: p.Jacobian, Hessian: p.Hessian}
	r.model.N, r.model.M = r.n, r.m
	r.model.JacobianLayout, r.model.HessianLayout = &r.jacobian, &r.hessian
	r.model.Interrupt, r.model.Idle = r.poll, r.system.Idle()
	for i, gap := range p.RowGaps {
		if gap&NoJacobian != 0 {
			if r.model.EstimatedRows == nil {
				r.model.EstimatedRows = make([]bool, r.m)
			}
			r.model.EstimatedRows[i] = true
		}
	}
}

func (r *run) divide(a *divider, limits int) {
	n, m := r.n, r.m
	take := func(length int, slices ...*[]float64) {
		for _, slice := range slices {
			*slice = a.take(length)
		}
	}
	for _, p := range [...]*point{&r.points[0], &r.points[1], &r.spare} {
		take(n+m, &p.v)
		take(m, &p.C, &p.y)
		take(limits, &p.gap)
		if p != &r.spare {
			take(n, &p.G)
			take(limits, &p.z)
			take(len(r.jacobian.Index), &p.J)
		}
		if p.v != nil {
			p.X, p.s = p.v[:n:n], p.v[n:]
		}
	}
	var box deriv.Box
	take(n, &box.Lower, &box.Upper, &r.origin, &r.dual, &r.dualSize, &r.dualError, &r.primalDiagonal, &r.fitting.columns)
	take(m, &r.omega, &r.lambda, &r.delta, &r.dualDiagonal, &r.residual, &r.step.y, &r.move.y)
	take(n+m, &r.lower, &r.upper, &r.stiffness, &r.rhs, &r.solution, &r.step.v, &r.move.v, &r.scratch)
	take(limits, &r.step.z, &r.target)
	take(len(r.curvature.Index), &r.hessianValues)
	r.model.Box = box
}

// poll returns an error once the solve has to end for a reason outside the method.
func (r *run) poll() error {
	if r.interruption != nil {
		return r.interruption
	}
	elapsed := time.Since(r.began)
	switch {
	case r.ctx.Err() != nil:
		r.interruption = r.ctx.Err()
	case elapsed.Seconds() >= r.options.MaxTime:
		r.interruption = errTimeLimit
	case r.solver.Poll != nil && elapsed-r.polled.Sub(r.began) >= pollInterval:
		if r.polled = time.Now(); !r.solver.Poll() {
			r.interruption = errStopped
		}
	}
	return r.interruption
}

func (r *run) interrupted() bool { return r.poll() != nil }

// mayStep returns an error if no further step is allowed.
func (r *run) mayStep() error {
	if r.result.Steps >= r.options.MaxIter {
		return errIterationLimit
	}
	if r.result.Steps >= r.due {
		return errOverdue
	}
	return r.poll()
}

// advance makes the trial point the current one. The old one stays intact in trial.
func (r *run) advance() { r.at, r.trial = r.trial, r.at }

// record counts a step of the given length to the current point, which must have been assessed.
func (r *run) record(length float64) error {
	r.result.Steps++
	step := Step{Number: r.result.Steps, Objective: r.now.objective, Penalty: r.now.penalty,
		Violation: r.now.violation, Optimality: r.now.optimality, OmegaTilde: r.omegaTilde,
		Barrier: r.mu / r.model.Scale.F, Shift: r.shift, Length: length, Seconds: time.Since(r.began).Seconds()}
	r.result.History = append(r.result.History, step)
	if r.solver.Progress != nil && !r.solver.Progress(step, r.model.UserX(r.at.X)) {
		return errStopped
	}
	return nil
}

func (r *run) isHard(row int) bool { return r.omega[row] == 0 }

func (r *run) hasSlack(row int) bool { return r.lower[r.n+row] != r.upper[r.n+row] }

// rowProduct returns one entry of J·dx.
func (r *run) rowProduct(values []float64, row int, dx []float64) (sum float64) {
	values = values[r.jacobian.Start[row]:r.jacobian.Start[row+1]]
	for k, j := range r.jacobian.Line(row) {
		sum += values[k] * dx[j]
	}
	return sum
}
