package deriv

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// leastPivot is the share of its diagonal entry that a pivot must keep. Below it the steps are so nearly
// dependent that the compact form loses its accuracy, and the oldest pair goes.
const leastPivot = 1e-10

// Limited is a damped BFGS estimate from the last few pairs, in the compact form of Byrd, Nocedal and Schnabel:
//
//	B = γI + U·C·Uᵀ,   U = [S Y],   C⁻¹ = −[ SᵀS/γ  L/γ ]
//	                                        [ Lᵀ/γ   −D  ]
//
// S and Y hold the steps and the damped changes, oldest first, each pair scaled to a step of length 1.
// D is the diagonal of SᵀY and L its strict lower triangle. C⁻¹ has as many positive as negative eigenvalues.
type Limited struct {
	gamma float64
	// count pairs are in use. There is room for one more than capacity, in which a new pair is built.
	count, capacity int
	steps, changes  [][]float64
	// ss and sy are the lower triangles of SᵀS and SᵀY, and factor the Cholesky factor of γSᵀS + L·D⁻¹·Lᵀ.
	ss, sy, factor         [][]float64
	inverse, product, p, q []float64
}

// NewLimited returns the identity of order n, with room for the given number of pairs, or for one.
func NewLimited(n, pairs int) *Limited {
	pairs = max(1, pairs)
	table := func(rows, columns int) [][]float64 {
		t := make([][]float64, rows)
		for i := range t {
			t[i] = make([]float64, columns)
		}
		return t
	}
	return &Limited{gamma: 1, capacity: pairs, steps: table(pairs+1, n), changes: table(pairs+1, n),
		ss: table(pairs, pairs), sy: table(pairs, pairs), factor: table(pairs, pairs),
		inverse: make([]float64, 4*pairs*pairs), product: make([]float64, n),
		p: make([]float64, pairs), q: make([]float64, pairs)}
}

// Reset returns to the identity.
func (b *Limited) Reset() { b.gamma, b.count = 1, 0 }

// Diagonal returns γ.
func (b *Limited) Diagonal() float64 { return b.gamma }

// Rank returns the number of columns of U, which is twice the number of pairs in use.
func (b *Limited) Rank() int { return 2 * b.count }

// Column returns column k of U. It must not be changed, and holds until the next update.
func (b *Limited) Column(k int) []float64 {
	if k < b.count {
		return b.steps[k]
	}
	return b.changes[k-b.count]
}

// InverseCore returns C⁻¹ in full, Rank() by Rank(). The caller may overwrite it; each call fills it anew.
func (b *Limited) InverseCore() []float64 {
	m, rank := b.count, b.Rank()
	core := b.inverse[:rank*rank]
	clear(core)
	set := func(i, j int, v float64) { core[i*rank+j], core[j*rank+i] = v, v }
	for i := range m {
		for j := range i {
			set(i, j, -b.ss[i][j]/b.gamma)
			set(i, m+j, -b.sy[i][j]/b.gamma)
		}
		set(i, i, -b.ss[i][i]/b.gamma)
		set(m+i, m+i, b.sy[i][i])
	}
	return core
}

// Multiply sets out to B·v.
func (b *Limited) Multiply(out, v []float64) {
	m, p, q := b.count, b.p, b.q
	for i := range m {
		q[i] = floats.Dot(b.changes[i], v) / b.sy[i][i]
		p[i] = b.gamma*floats.Dot(b.steps[i], v) + floats.Dot(b.sy[i][:i], q[:i])
		p[i] = (p[i] - floats.Dot(b.factor[i][:i], p[:i])) / b.factor[i][i]
	}
	floats.ScaleTo(out, b.gamma, v)
	for i := m - 1; i >= 0; i-- {
		for k := i + 1; k < m; k++ {
			p[i] -= b.factor[k][i] * p[k]
			q[i] -= b.sy[k][i] * p[k] / b.sy[i][i]
		}
		p[i] /= b.factor[i][i]
		floats.AddScaled(out, -b.gamma*p[i], b.steps[i])
		floats.AddScaled(out, q[i], b.changes[i])
	}
}

// Update takes in a step and the change of the gradient along it. It skips a pair that is not finite,
// and a step of 0.
func (b *Limited) Update(step, change []float64) {
	p, ok := measure(step, change)
	if !ok {
		return
	}
	if b.count == 0 && p.yy > 0 {
		b.gamma = p.scale()
	}
	s, y := b.steps[b.count], b.changes[b.count]
	floats.ScaleTo(s, 1/math.Sqrt(p.ss), step)
	floats.ScaleTo(y, 1/math.Sqrt(p.ss), change)
	b.Multiply(b.product, s)
	model, seen := floats.Dot(s, b.product), p.sy/p.ss
	if !(model > 0 && finite(model)) {
		// Rounding has cost B its definiteness.
		b.Reset()
		return
	}
	// Damping against a model that is far too high would store its error in the pair.
	scale := p.scaleDown(seen/model, overestimate)
	floats.Scale(scale, b.product)
	curvature := damp(y, y, b.product, seen, scale*model)
	if p.convex() {
		b.gamma = floats.Norm(y, 2)
	}
	b.count++
	if b.count > b.capacity {
		b.dropOldest()
	}
	last := b.count - 1
	for j := range last {
		b.ss[last][j], b.sy[last][j] = floats.Dot(s, b.steps[j]), floats.Dot(s, b.changes[j])
	}
	b.ss[last][last], b.sy[last][last] = 1, curvature
	for !b.factorise() {
		b.dropOldest()
	}
}

func (b *Limited) dropOldest() {
	for _, t := range [...][][]float64{b.steps, b.changes, b.ss, b.sy} {
		oldest := t[0]
		copy(t, t[1:])
		t[len(t)-1] = oldest
	}
	for i := range b.ss {
		copy(b.ss[i], b.ss[i][1:])
		copy(b.sy[i], b.sy[i][1:])
	}
	b.count--
}

func (b *Limited) factorise() bool {
	for i := range b.count {
		for j := range i + 1 {
			entry := b.gamma * b.ss[i][j]
			for k := range j {
				entry += b.sy[i][k] / b.sy[k][k] * b.sy[j][k]
			}
			rest := entry - floats.Dot(b.factor[i][:j], b.factor[j][:j])
			switch {
			case j < i:
				b.factor[i][j] = rest / b.factor[j][j]
			case rest > leastPivot*entry:
				b.factor[i][i] = math.Sqrt(rest)
			default:
				return false
			}
		}
	}
	return true
}
