package hessian

import (
	"math"

	"malm/solver/internal/deriv"
	"malm/solver/internal/kernel"
	"malm/solver/internal/nlp"
	"malm/solver/internal/vec"
)

// partitioned holds one symmetric rank-one estimate for f and one for each row, after Griewank and Toint. An update
// touches only the variables whose slopes have changed, so a function of a few variables is learnt in a few steps,
// and the sum can be formed with the latest multipliers.
type partitioned struct {
	// parts holds f and then the rows, each as a lower triangle by rows.
	parts [][]float64
	// curved marks the parts that are not 0.
	curved     []bool
	step, miss []float64
	// unexplored projects on the directions that no step has taken, and curvature is the guess for them.
	unexplored []float64
	curvature  float64
	// lead is a fading sum of the logarithms by which the parts have predicted the gradient better than BFGS.
	lead float64
}

const (
	// largestPartitioned bounds the entries of all parts together.
	largestPartitioned = 1 << 21
	// A rank-one update is skipped if it would divide by a smaller cosine than this.
	leastCosine = 1e-4
)

// PartitionedFloats is the size of the estimates for each function, or 0 if there are none at this size.
func PartitionedFloats(n, m float64) float64 {
	if floats := (m + 2) * n * (n + 1) / 2; floats <= largestPartitioned {
		return floats
	}
	return 0
}

// BeginParts makes Learn keep an estimate for each function too, if only BFGS would stand for H.
func (h *Hessian) BeginParts() {
	p := h.problem
	if h.source != DenseSecant || p.Hessian != nil || h.parts != nil || h.seeded || PartitionedFloats(float64(p.N), float64(p.M)) == 0 {
		return
	}
	size := p.N * (p.N + 1) / 2
	pool := vec.Pool{Storage: make([]float64, (p.M+2)*size+2*p.N)}
	h.parts = &partitioned{parts: make([][]float64, p.M+1), curved: make([]bool, p.M+1)}
	for k := range h.parts.parts {
		pool.Take(size, &h.parts.parts[k])
	}
	pool.Take(p.N, &h.parts.step, &h.parts.miss)
	pool.Take(size, &h.parts.unexplored)
	h.parts.reset()
	h.secant.(*deriv.Secant).ScalesEarly = true
}

// PartsLead reports whether the functions' own estimates have lately predicted the gradient at least as well as BFGS.
func (h *Hessian) PartsLead() bool { return h.parts != nil && h.IsSecant() && h.parts.lead >= 0 }

// Blend fills Values with a share of BFGS, and the rest from the functions' own estimates.
func (h *Hessian) Blend(share float64, y []float64) {
	for k, value := range h.secant.Values() {
		h.Values[k] = share * value
	}
	kernel.Axpy((1-share)*h.parts.curvature, h.parts.unexplored, h.Values)
	for k, part := range h.parts.parts {
		weight := 1 - share
		if k > 0 {
			weight *= -y[k-1]
		}
		if h.parts.curved[k] && weight != 0 {
			kernel.Axpy(weight, part, h.Values)
		}
	}
}

// teachParts follows a step that is in stride, with the change of the Lagrangian's gradient in slope. It overwrites Values.
func (h *Hessian) teachParts(from, to *nlp.Point) {
	const fading, largestLead, leastNovelty = 0.5, 3, 1e-6
	b := h.parts
	missBy := func(share float64) float64 {
		h.Blend(share, to.Y)
		copy(b.miss, h.slope)
		addProduct(b.miss, -1, h.Values, h.stride)
		return math.Sqrt(kernel.Dot(b.miss, b.miss))
	}
	if lead := math.Log(missBy(1) / missBy(0)); !math.IsNaN(lead) {
		b.lead = fading*b.lead + vec.Clamp(lead, -largestLead, largestLead)
	}
	squares := kernel.Dot(h.stride, h.stride)
	if curvature := math.Abs(kernel.Dot(h.stride, h.slope)) / squares; vec.Finite(curvature) {
		b.curvature = curvature
	}
	clear(b.miss)
	addProduct(b.miss, 1, b.unexplored, h.stride)
	if novelty := kernel.Dot(b.miss, h.stride); novelty > leastNovelty*squares {
		addOuter(b.unexplored, -1/novelty, b.miss)
	}
	b.learn(h.problem, from, to)
}

func (b *partitioned) reset() {
	for _, part := range b.parts {
		clear(part)
	}
	clear(b.curved)
	clear(b.unexplored)
	for j := range b.step {
		b.unexplored[j*(j+3)/2] = 1
	}
}

func (b *partitioned) learn(p *nlp.Problem, from, to *nlp.Point) {
	for j, x := range to.X {
		b.step[j], b.miss[j] = x-from.X[j], to.G[j]-from.G[j]
	}
	noise := 10 * p.DerivativeNoise()
	b.update(0, noise*(math.Abs(to.F)+vec.MaxAbs(to.G)))
	for i := range p.M {
		if nlp.Marked(p.Given.Linear, i) {
			continue
		}
		before, _ := p.Row(from, i)
		after, columns := p.Row(to, i)
		clear(b.miss)
		for k, j := range columns {
			b.miss[j] = after[k] - before[k]
		}
		b.update(i+1, noise*(p.RowTerms(to, i)/(1+vec.MaxAbs(to.X))+vec.MaxAbs(after)))
	}
}

// update takes the change of a function's gradient in miss, whose entries err by noise.
func (b *partitioned) update(part int, noise float64) {
	values := b.parts[part]
	if b.curved[part] {
		addProduct(b.miss, -1, values, b.step)
	}
	if vec.MaxAbs(b.miss) <= noise {
		return
	}
	var along, missed, moved float64
	for j, miss := range b.miss {
		if miss != 0 {
			along, missed, moved = along+miss*b.step[j], missed+miss*miss, moved+b.step[j]*b.step[j]
		}
	}
	if !(math.Abs(along) > math.Sqrt(moved)*(leastCosine*math.Sqrt(missed)+noise) && vec.Finite(missed/along)) {
		return
	}
	b.curved[part] = true
	addOuter(values, 1/along, b.miss)
}

// addProduct adds factor·A·v to out, where A is a lower triangle by rows.
func addProduct(out []float64, factor float64, a, v []float64) {
	for i := 0; i < len(v); i, a = i+1, a[i+1:] {
		out[i] += factor * kernel.Dot(a[:i+1], v)
		kernel.Axpy(factor*v[i], a[:i], out)
	}
}

// addOuter adds factor·v·vᵀ to A.
func addOuter(a []float64, factor float64, v []float64) {
	for i := 0; i < len(v); i, a = i+1, a[i+1:] {
		if v[i] != 0 {
			kernel.Axpy(factor*v[i], v[:i+1], a)
		}
	}
}
