// Package driver runs a solve. It holds the table of which phase follows which, the budgets, and the best point.
package driver

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"malm/solver/internal/arena"
	"malm/solver/internal/fit"
	"malm/solver/internal/kkt"
	"malm/solver/internal/malm"
	"malm/solver/internal/nlp"
	"malm/solver/internal/phase"
	"malm/solver/internal/sqp"
	"malm/solver/internal/vec"
)

// Options have the meanings of solver.Options.
type Options struct {
	Setting malm.Setting
	// Sequential asks for SQP.
	Sequential       bool
	Tol, MaxTime     float64
	MaxIter, Threads int
	// FactorBytes is the memory that is left for the factorisation.
	FactorBytes      int64
	CheckDerivatives bool
	// Observe sees each step, and Poll may be nil. Either ends the solve by returning false.
	Observe func(step Step, x []float64) bool
	Poll    func() bool
	// Watch, which may be nil, sees the start too, and all of each point.
	Watch func(step Step, at *Iterate) bool
	// Room holds the best point, if its vectors have the right lengths.
	Room Iterate
}

// Start has the fields of solver.Start.
type Start struct {
	X                             []float64
	Multipliers, BoundMultipliers []float64
	OmegaTilde, Barrier           float64
}

// IsWarm reports whether the start has multipliers.
func (s *Start) IsWarm() bool { return s.Multipliers != nil || s.BoundMultipliers != nil }

// Ending is all that a solve hands back.
type Ending struct {
	Best Point
	// Err is what cut the solve short, or nil. Undefined describes the value behind nlp.ErrUndefined.
	Err       error
	Undefined string
	Culprit   nlp.Culprit
	// Cause is why the iteration last stopped.
	Cause phase.Reason
	// Kink is the row behind phase.Kinked, or −1 for f.
	Kink                  int
	Steps, Factorizations int
	Calls                 nlp.Calls
	// Noise is the largest that was measured, or 0. Noisiest is its row, or −1 for f.
	Noise    float64
	Noisiest int
}

// driver is one solve.
type driver struct {
	phase.State
	points [2]nlp.Point
	method malm.Method
	fit    fit.Fit
	sqp    sqp.Method
	// z holds multipliers of the bounds on their way into a phase.
	z []float64

	ctx     context.Context
	options Options
	given   Start

	plans   []plan
	attempt attempt
	cause   phase.Reason
	best    Point
	// reviewed is the number of steps when the best point was last returned to.
	steps, reviewed int

	began        time.Time
	polled       time.Duration
	interruption error
	watcher      *watcher
}

// usualTol is the least accuracy for which differences aim: a success in their error needs room below LooseTol.
const usualTol = 1e-8

// usualFactorizations is what a large problem without limits takes. It tells how much an ordering is worth.
const usualFactorizations = 5

// pooled is a driver, which is zero while idle, and the two of its methods that others call. Binding them allocates.
type pooled struct {
	driver
	boundPoll        func() error
	boundInterrupted func() bool
}

// idleDrivers saves a small solve most of what it would allocate.
var idleDrivers = sync.Pool{New: func() any {
	d := new(pooled)
	d.boundPoll, d.boundInterrupted = d.poll, d.interrupted
	return d
}}

func (d *pooled) release() {
	d.driver = driver{}
	idleDrivers.Put(d)
}

// Solve uses an earlier analysis if it serves, and returns the one for the next solve.
func Solve(ctx context.Context, problem *nlp.Definition, start Start, options Options, analysis *Analysis) (Ending, *Analysis) {
	d := idleDrivers.Get().(*pooled)
	defer d.release()
	d.ctx, d.options, d.given, d.began, d.plans, d.reviewed = ctx, options, start, time.Now(), plans[options.Setting], -1
	d.best.begin(start.X, problem.M, &options.Room)
	resources := kkt.Options{Threads: options.Threads, MaxBytes: options.FactorBytes, Poll: d.boundInterrupted,
		Factorizations: usualFactorizations, Warm: start.IsWarm()}
	limits := problem.CountLimits()
	if limits > 0 {
		resources.Factorizations *= 3
	}
	var err error
	if analysis.serves(problem) {
		analysis.factors.Configure(resources)
	} else if analysis, err = analyse(problem, resources); err != nil {
		return d.end(err), nil
	}
	defer analysis.factors.Close()
	d.allocate(problem, analysis, limits)
	err = d.follow()
	d.settleBounds(&d.best)
	if d.Fixed != nil && d.best.Measured && (err == nil || errors.Is(err, ErrIterationLimit)) {
		best := &d.best // the method never sees the gradient and the multipliers of fixed variables
		err = cmp.Or(d.FixedDerivatives(d.Trial, best.X, best.Multipliers, best.Gradient, best.BoundMultipliers), err)
	}
	return d.end(err), analysis
}

func (d *driver) end(err error) Ending {
	end := Ending{Best: d.best, Err: err, Cause: d.cause, Kink: d.sqp.Kink, Steps: d.steps, Factorizations: d.System.Factorizations, Calls: d.Calls}
	end.Noisiest, end.Noise = d.Noisiest()
	if errors.Is(err, kkt.ErrInterrupted) {
		end.Err = d.interruption
	} else if errors.Is(err, nlp.ErrUndefined) {
		end.Undefined, end.Culprit = d.Undefined(), d.Culprit()
	}
	return end
}

func (d *pooled) allocate(problem *nlp.Definition, a *Analysis, limits int) {
	d.Model = nlp.Model{Functions: problem.Functions, N: problem.N, M: problem.M, JacobianLayout: &a.jacobian,
		HessianLayout: &a.hessian, EstimatedRows: problem.NoJacobian, Interrupt: d.boundPoll, Accuracy: min(d.options.Tol, usualTol), Idle: a.factors.Idle()}
	d.Given, d.Monitor, d.Tol, d.At, d.Trial = problem, &d.driver, d.options.Tol, &d.points[0], &d.points[1]
	if a.storage == nil || cap(a.limits) != limits {
		var sizes vec.Pool
		d.Limits = make([]nlp.Limit, 0, limits)
		d.reserve(&sizes, a)
		a.storage, a.limits = arena.Vectors(sizes.Used), d.Limits
	} else if !d.given.IsWarm() { // nothing is read before it is written, but a cold start is to owe nothing to chance
		clear(a.storage)
	}
	d.Limits = a.limits
	d.reserve(&vec.Pool{Storage: a.storage}, a)
}

func (d *driver) reserve(pool *vec.Pool, a *Analysis) {
	d.Reserve(pool)
	d.ReservePoint(pool, d.At)
	d.ReservePoint(pool, d.Trial)
	d.Dual.Reserve(pool, d.N)
	d.Curvature.Reserve(pool, &d.Problem, a.Source, a.curvature)
	d.System.Reserve(pool, &d.Problem, &d.Curvature, a.factors)
	d.method.Reserve(pool, &d.State)
	d.fit.Reserve(pool, &d.State)
	d.sqp.Reserve(pool, &d.State)
	pool.Take(d.N, &d.Travel, &d.z)
}
