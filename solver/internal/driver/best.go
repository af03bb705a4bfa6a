package driver

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"malm/solver/internal/deriv"
	"malm/solver/internal/nlp"
	"malm/solver/internal/optimality"
	"malm/solver/internal/vec"
)

// Point is the best point of a solve, in the user's units.
type Point struct {
	optimality.Quality
	// Claim is what has been certified of it.
	Claim                                                   optimality.Claim
	X, Gradient, BoundMultipliers, Constraints, Multipliers []float64
	OmegaTilde, Barrier                                     float64
	// Measured is false until a point has been.
	Measured bool

	// step is when it was found, and scheme the differences that it was measured with.
	step   int
	scheme deriv.Scheme
}

// begin makes x the point, unmeasured. It allocates unless room has vectors of the right lengths.
func (p *Point) begin(x []float64, rows int, room *Iterate) {
	p.Quality = optimality.Unmeasured()
	if n := len(x); len(room.X) == n && len(room.Gradient) == n && len(room.BoundMultipliers) == n && len(room.Constraints) == rows && len(room.Multipliers) == rows {
		p.X, p.Gradient, p.BoundMultipliers, p.Constraints, p.Multipliers = room.X, room.Gradient, room.BoundMultipliers, room.Constraints, room.Multipliers
		clear(p.BoundMultipliers)
		clear(p.Multipliers)
	} else {
		pool := vec.Pool{Storage: make([]float64, 3*n+2*rows)}
		pool.Take(n, &p.X, &p.Gradient, &p.BoundMultipliers)
		pool.Take(rows, &p.Constraints, &p.Multipliers)
	}
	copy(p.X, x)
	vec.Fill(p.Gradient, math.NaN())
	vec.Fill(p.Constraints, math.NaN())
}

// Offer keeps the current point if it is the best so far.
func (d *driver) Offer() {
	d.watchStart()
	if best := &d.best; best.scheme < d.Scheme() { // its residuals came from coarser differences
		best.UserError, best.LenientError = math.Inf(1), math.Inf(1)
	}
	if d.Now.Beats(&d.best.Quality, d.Tol) {
		d.keep(optimality.Nothing)
	}
}

func (d *driver) keep(claim optimality.Claim) {
	best, scale, at := &d.best, &d.Scale, d.At
	best.Quality, best.Claim, best.Measured, best.step, best.scheme = d.Now, claim, true, d.steps, d.Scheme()
	floats.MulTo(best.X, at.X, scale.Variable)
	floats.Scale(1/scale.F, floats.DivTo(best.Gradient, at.G, scale.Variable))
	floats.Scale(1/scale.F, floats.DivTo(best.BoundMultipliers, d.Dual.Value, scale.Variable))
	floats.DivTo(best.Constraints, at.C, scale.Row)
	floats.Scale(1/scale.F, floats.MulTo(best.Multipliers, at.Y, scale.Row))
	best.OmegaTilde, best.Barrier = d.Last.OmegaTilde, d.Last.Mu/scale.F
	if !vec.Finite(best.Barrier) { // a result must be a valid warm start
		best.Barrier = 0
	}
}

// settleBounds leaves a multiplier only where a bound holds the variable. Until then a point has all of ∇f − Jᵀy there.
func (d *driver) settleBounds(p *Point) {
	tol := max(d.Tol, optimality.LooseTol) * max(1, math.Abs(p.Value()))
	for j, z := range p.BoundMultipliers {
		if low, high := d.Given.Bounds(j); !optimality.LeansOnBound(z, nlp.Room(p.X[j], low, high, z), tol) {
			p.BoundMultipliers[j] = 0
		}
	}
}

// returnToBest makes the best point the current one.
func (d *driver) returnToBest() error {
	for j, scale := range d.Scale.Variable {
		d.At.X[j] = d.best.X[j] / scale
	}
	d.recall(d.best.Multipliers, nil)
	err := d.Evaluate(d.At)
	if err == nil {
		d.Assess()
	}
	return err
}

// recall converts the user's multipliers into the current y, and into z. Nil stands for zeros.
func (d *driver) recall(y, z []float64) {
	known := func(values []float64, k int) float64 {
		if values == nil || !vec.Finite(values[k]) {
			return 0
		}
		return vec.Clamp(values[k]*d.Scale.F, -1e100, 1e100)
	}
	for i, row := range d.Scale.Row {
		d.At.Y[i] = known(y, i) / row
	}
	for j, variable := range d.Scale.Variable {
		d.z[j] = known(z, j) * variable
	}
}
