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
	scale.TimesVariable(best.X, at.X)
	scale.OverVariable(best.Gradient, at.G)
	scale.OverVariable(best.BoundMultipliers, d.Dual.Value)
	scale.OverRow(best.Constraints, at.C)
	scale.TimesRow(best.Multipliers, at.Y)
	if scale.F != 1 {
		for _, slopes := range [...][]float64{best.Gradient, best.BoundMultipliers, best.Multipliers} {
			floats.Scale(1/scale.F, slopes)
		}
	}
	best.OmegaTilde, best.Barrier = d.Last.OmegaTilde, d.Last.Mu/scale.F
	if !vec.Finite(best.Barrier) { // a result must be a valid warm start
		best.Barrier = 0
	}
}

// hasStrayed reports whether a barrier that aimed beyond tol has ended on a point that is merely acceptable, and a little
// above one that was within tol.
func (d *driver) hasStrayed() bool {
	best := &d.best
	rise := d.Now.Value() - best.Value()
	return d.Last.Mu > 0 && d.Now.UserError > d.Tol && best.Error() <= d.Tol && best.scheme == d.Scheme() && !d.Noisy() &&
		rise > 0 && rise <= optimality.LooseTol*math.Abs(best.Value())
}

// settleBounds leaves a multiplier only where a bound holds the variable. Until then a point has all of ∇f − Jᵀy there.
func (d *driver) settleBounds(p *Point) {
	tol := max(d.Tol, optimality.LooseTol) * max(1, math.Abs(p.Value()))
	x, lower, upper := p.X[:d.N], d.Box.Lower[:d.N], d.Box.Upper[:d.N]
	for j, z := range p.BoundMultipliers[:d.N] {
		if lower[j] < -math.MaxFloat64 && upper[j] > math.MaxFloat64 || !optimality.LeansOnBound(z, nlp.Room(x[j], lower[j], upper[j], z), tol) {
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
	d.Scale.OverRow(d.At.Y, d.inUnitOfF(d.At.Y, y))
	d.Scale.TimesVariable(d.z, d.inUnitOfF(d.z, z))
}

// inUnitOfF fills out with multipliers in the method's unit of f. Those that are not finite count as 0.
func (d *driver) inUnitOfF(out, multipliers []float64) []float64 {
	const largest = 1e100
	if multipliers == nil {
		clear(out)
	} else if floats.ScaleTo(out, d.Scale.F, multipliers); !vec.AllFinite(out) || vec.MaxAbs(out) > largest {
		for k, value := range out {
			if out[k] = 0; vec.Finite(multipliers[k]) {
				out[k] = vec.Clamp(value, -largest, largest)
			}
		}
	}
	return out
}
