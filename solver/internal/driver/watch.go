package driver

import (
	"time"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/optimality"
)

// Iterate has the fields of solver.Iterate.
type Iterate struct {
	X, Gradient, Constraints, Multipliers, BoundMultipliers, DualResidual []float64
}

// watcher holds what Options.Watch is shown.
type watcher struct {
	point   Point
	iterate Iterate
}

// currentStep describes the current point, which must have been assessed.
func (d *driver) currentStep(length float64) Step {
	return Step{Number: d.steps, Objective: d.Now.Objective, Penalty: d.Now.Penalty, Violation: d.Now.Violation,
		Optimality: d.Now.Optimality, OmegaTilde: d.Last.OmegaTilde, Barrier: d.Last.Mu / d.Scale.F, Shift: d.Last.Shift,
		Length: length, Seconds: time.Since(d.began).Seconds()}
}

// watchStart shows the first point that is measured.
func (d *driver) watchStart() {
	if d.options.Watch != nil && d.watcher == nil && !d.watch(d.currentStep(0)) {
		d.interruption = ErrStopped
	}
}

// watch shows the current point as a result would have it, and reports whether to go on.
func (d *driver) watch(step Step) bool {
	if d.options.Watch == nil {
		return true
	}
	if d.watcher == nil {
		var p Point
		p.begin(d.given.X, d.M, &Iterate{})
		d.watcher = &watcher{p, Iterate{p.X, p.Gradient, p.Constraints, p.Multipliers, p.BoundMultipliers, make([]float64, d.N)}}
	}
	w := d.watcher
	d.best, w.point = w.point, d.best
	d.keep(optimality.Nothing)
	d.best, w.point = w.point, d.best
	copy(w.iterate.DualResidual, w.point.BoundMultipliers)
	d.settleBounds(&w.point)
	floats.Sub(w.iterate.DualResidual, w.point.BoundMultipliers)
	return d.options.Watch(step, &w.iterate)
}
