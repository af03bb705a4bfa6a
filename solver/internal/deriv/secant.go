package deriv

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

const (
	// dampingShare is Powell's: an update keeps at least this share of the model's curvature along the step.
	dampingShare = 0.2
	// A positive curvature below overestimate times the model's scales the whole model down, by at most
	// strongestScaling. BFGS by itself corrects large eigenvalues far more slowly than small ones.
	overestimate     = 0.5
	strongestScaling = 0.1
	// After earlyUpdates for each variable, a full matrix has lost its first guess.
	earlyUpdates = 3
	// lowestStart is the least share of ‖y‖/‖s‖ that the identity is scaled to.
	lowestStart = 1e-3
	// leastCosine is the least cosine between step and change at which their product is more than rounding.
	leastCosine = 1e-8
)

// Secant is a dense BFGS estimate B of a Hessian, damped so that it stays positive definite.
type Secant struct {
	// ScalesEarly scales B down for any overestimate, but only in the early updates: later that would spoil what it has
	// learnt. It suits a function that stays the same, which a barrier's subproblem does not.
	ScalesEarly bool

	values          []float64
	product, damped []float64
	scaled          bool
	updates         int
}

// NewSecant returns the identity of order n.
func NewSecant(n int) *Secant {
	b := &Secant{values: make([]float64, n*(n+1)/2), product: make([]float64, n), damped: make([]float64, n)}
	b.Reset()
	return b
}

// Values returns the lower triangle by rows. The slice is always the same one, and must not be changed.
func (b *Secant) Values() []float64 { return b.values }

// Reset returns to the identity, which the next update scales.
func (b *Secant) Reset() {
	b.setDiagonal(1)
	b.scaled, b.updates = false, 0
}

// Overwrite returns Values for the caller to change. They must stay positive definite.
func (b *Secant) Overwrite() []float64 {
	b.scaled = true
	return b.values
}

func (b *Secant) row(i int) []float64 { return b.values[i*(i+1)/2:][:i+1] }

func (b *Secant) setDiagonal(v float64) {
	clear(b.values)
	for i := range b.product {
		b.row(i)[i] = v
	}
}

// Multiply sets out to B·v.
func (b *Secant) Multiply(out, v []float64) {
	for i := range v {
		row := b.row(i)
		out[i] = floats.Dot(row, v[:i+1])
		floats.AddScaled(out[:i], v[i], row[:i])
	}
}

// Update takes in a step and the change of the gradient along it. It skips a pair that is not finite,
// and a step of 0.
func (b *Secant) Update(step, change []float64) {
	p, ok := measure(step, change)
	if !ok {
		return
	}
	if !b.scaled && p.yy > 0 {
		b.setDiagonal(p.lowScale())
		b.scaled = true
	}
	b.Multiply(b.product, step)
	model := floats.Dot(step, b.product)
	if !(model > 0 && finite(model)) {
		// Rounding has cost B its definiteness.
		b.Reset()
		return
	}
	scale := p.scaleDown(p.sy/model, b.threshold())
	b.updates++
	floats.Scale(scale, b.product)
	model *= scale
	curvature := damp(b.damped, change, b.product, p.sy, model)
	floats.Scale(1/math.Sqrt(model), b.product)
	floats.Scale(1/math.Sqrt(curvature), b.damped)
	if !finite(floats.Dot(b.damped, b.damped)) {
		return
	}
	for i := range step {
		row, removed, added := b.row(i), b.product[i], b.damped[i]
		for j := range row {
			row[j] = scale*row[j] - removed*b.product[j] + added*b.damped[j]
		}
	}
}

// threshold is the share of the model's curvature below which the next update scales B down.
func (b *Secant) threshold() float64 {
	switch {
	case !b.ScalesEarly:
		return overestimate
	case b.updates < earlyUpdates*len(b.product):
		return 1
	default:
		return 0
	}
}

// pair holds the inner products of a step s and a change y.
type pair struct{ ss, sy, yy float64 }

func measure(step, change []float64) (p pair, usable bool) {
	p = pair{floats.Dot(step, step), floats.Dot(step, change), floats.Dot(change, change)}
	return p, p.ss > 0 && finite(p.ss) && finite(p.yy/p.ss)
}

func (p pair) convex() bool { return p.sy > leastCosine*math.Sqrt(p.ss)*math.Sqrt(p.yy) }

// scale is ‖y‖/‖s‖, the geometric mean of the two usual scales sᵀy/sᵀs and yᵀy/sᵀy.
// Unlike them it makes sense at any angle between s and y.
func (p pair) scale() float64 { return math.Sqrt(p.yy) / math.Sqrt(p.ss) }

// lowScale is sᵀy/sᵀs, kept from vanishing. It suits a full matrix, which soon corrects a low start.
func (p pair) lowScale() float64 {
	if !p.convex() {
		return p.scale()
	}
	return max(p.sy/p.ss, lowestStart*p.scale())
}

// scaleDown returns the factor for a model of whose curvature along the step only a share was seen.
func (p pair) scaleDown(share, threshold float64) float64 {
	if p.convex() && share < threshold {
		return max(strongestScaling, share)
	}
	return 1
}

// damp sets out to the change, blended with the product B·s as far as needed, and returns sᵀout.
// The curvatures seen and model are sᵀy and sᵀBs.
func damp(out, change, product []float64, seen, model float64) float64 {
	if seen >= dampingShare*model {
		copy(out, change)
		return seen
	}
	share := (1 - dampingShare) * model / (model - seen)
	floats.ScaleTo(out, share, change)
	floats.AddScaled(out, 1-share, product)
	return dampingShare * model
}
