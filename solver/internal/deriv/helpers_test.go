package deriv

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"malm/solver/internal/sparse"
)

var inf = math.Inf(1)

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 1)) }

func filled(n int, v float64) []float64 { return slices.Repeat([]float64{v}, n) }

func free(n int) Box { return Box{Lower: filled(n, -inf), Upper: filled(n, inf)} }

func patternOf(rows int, line func(i int) []int) sparse.Pattern {
	p := sparse.Pattern{Start: []int32{0}}
	for i := range rows {
		for _, j := range slices.Compact(slices.Sorted(slices.Values(line(i)))) {
			p.Index = append(p.Index, int32(j))
		}
		p.Start = append(p.Start, int32(len(p.Index)))
	}
	return p
}

func upTo(n int) []int {
	list := make([]int, n)
	for j := range list {
		list[j] = j
	}
	return list
}

func dense(m, n int) sparse.Pattern { return patternOf(m, func(int) []int { return upTo(n) }) }

func randomPattern(r *rand.Rand, m, n, longest int) sparse.Pattern {
	return patternOf(m, func(int) []int { return r.Perm(n)[:r.IntN(min(n, longest)+1)] })
}

// watched counts the calls of f, and fails the test on one outside the box.
func watched(t *testing.T, box Box, calls *int, f Function) Function {
	return func(out, x []float64) error {
		*calls++
		for j, v := range x {
			if !(v >= box.Lower[j] && v <= box.Upper[j]) {
				t.Fatalf("x[%d] = %g is outside [%g, %g]", j, v, box.Lower[j], box.Upper[j])
			}
		}
		return f(out, x)
	}
}

func scalar(f func(float64) float64) Function {
	return func(out, x []float64) error {
		out[0] = f(x[0])
		return nil
	}
}

func valuesOf(t *testing.T, f Function, m int, x []float64) []float64 {
	t.Helper()
	fx := make([]float64, m)
	if err := f(fx, x); err != nil {
		t.Fatal(err)
	}
	return fx
}

// waves is a random sparse function: row i is scaleᵢ·(constantᵢ + sin u + u²/4), with u = Σ aₖ·xⱼ/unitⱼ.
type waves struct {
	pattern                  sparse.Pattern
	a, unit, scale, constant []float64
}

func newWaves(r *rand.Rand, p sparse.Pattern, n int, decades float64) waves {
	draw := func(count int, value func() float64) []float64 {
		list := make([]float64, count)
		for k := range list {
			list[k] = value()
		}
		return list
	}
	size := func() float64 { return math.Pow(10, decades*(2*r.Float64()-1)) }
	return waves{p, draw(len(p.Index), func() float64 { return 0.3 + r.Float64() }),
		draw(n, size), draw(p.Lines(), size), draw(p.Lines(), r.NormFloat64)}
}

func (w waves) point(r *rand.Rand) []float64 {
	x := make([]float64, len(w.unit))
	for j := range x {
		x[j] = w.unit[j] * (0.3 + r.Float64()) * float64(1-2*r.IntN(2))
	}
	return x
}

func (w waves) phase(i int, x []float64) (u float64) {
	for k := w.pattern.Start[i]; k < w.pattern.Start[i+1]; k++ {
		u += w.a[k] * x[w.pattern.Index[k]] / w.unit[w.pattern.Index[k]]
	}
	return u
}

func (w waves) values(out, x []float64) error {
	for i := range out {
		u := w.phase(i, x)
		out[i] = w.scale[i] * (w.constant[i] + math.Sin(u) + u*u/4)
	}
	return nil
}

func (w waves) jacobian(x []float64) []float64 {
	values := make([]float64, len(w.a))
	eachEntry(w.pattern, func(i, j, k int32) {
		u := w.phase(int(i), x)
		values[k] = w.scale[i] * (math.Cos(u) + u/2) * w.a[k] / w.unit[j]
	})
	return values
}

// curve is a function of one variable that is hard to difference at x.
type curve struct {
	name                   string
	f, slope               func(x float64) float64
	start, x, lower, upper float64
	// accuracy is the absolute error that a central difference must reach.
	accuracy float64
}

// jitter is repeatable noise in [−1, 1].
func jitter(x float64) float64 { return 2*rand.New(rand.NewPCG(math.Float64bits(x), 7)).Float64() - 1 }

func curves() []curve {
	exp := func(name string, constant, scale, unit, start, x, accuracy float64) curve {
		return curve{name, func(x float64) float64 { return constant + scale*math.Exp(x/unit) },
			func(x float64) float64 { return scale * math.Exp(x/unit) / unit }, start, x, -inf, inf, accuracy}
	}
	boxed := func(name string, lower, upper, x, accuracy float64) curve {
		return curve{name, math.Exp, math.Exp, x, x, lower, upper, accuracy}
	}
	root, rootSlope := func(x float64) float64 { return math.Sqrt(x) + (x-1)*(x-1) },
		func(x float64) float64 { return 0.5/math.Sqrt(x) + 2*(x-1) }
	entropy, entropySlope := func(x float64) float64 { return 1 + x*math.Log(x) },
		func(x float64) float64 { return 1 + math.Log(x) }
	return []curve{
		exp("plain", 0, 1, 1, 1, 0.7, 1e-9),
		exp("large function", 0, 1e6, 1, 1, 0.7, 1e-3),
		exp("small function", 0, 1e-6, 1, 1, 0.7, 1e-15),
		exp("large unit", 0, 1, 1e6, 1e6, 0.7e6, 1e-15),
		exp("small unit", 0, 1, 1e-6, 1e-6, 0.7e-6, 1e-3),
		exp("large unit, through 0", 0, 1, 1e6, 1e6, 1e-3, 1e-15),
		exp("small unit, through 0", 0, 1, 1e-6, 1e-6, 0, 1e-3),
		exp("large unit, from 0", 0, 1, 1e6, 0, 0, 1e-13),
		exp("small unit, from 0", 0, 1, 1e-6, 0, 0, 1e-2),
		exp("tiny unit, from 0", 0, 1, 1e-12, 0, 0, 1e4),
		exp("start near 0 by chance", 0, 1, 1, 1e-13, 1e-13, 1e-7),
		exp("large constant", 1e8, 1, 1, 1, 0.7, 1e-4),
		exp("huge constant", 1e12, 1, 1, 1, 0.7, 3e-2),
		exp("large constant, steep", 1e8, 1, 1e-3, 1, 1e-3, 0.1),
		{"far start", func(x float64) float64 { return math.Hypot(1, x) },
			func(x float64) float64 { return x / math.Hypot(1, x) }, 1e6, 0.3, -inf, inf, 1e-8},
		{"far from the origin", math.Sin, math.Cos, 1e6, 1e6, -inf, inf, 1e-6},
		{"minimum of 0", func(x float64) float64 { return 100 * (x*x - 1) * (x*x - 1) },
			func(x float64) float64 { return 400 * x * (x*x - 1) }, 2, 1, -inf, inf, 1e-7},
		{"flat minimum", func(x float64) float64 { return x * x * x * x },
			func(x float64) float64 { return 4 * x * x * x }, 1, 0, -inf, inf, 1e-12},
		{"cancellation", func(x float64) float64 { return (1e6 + math.Exp(x)) - 1e6 }, math.Exp, 1, 0.7, -inf, inf, 1e-5},
		{"single precision", func(x float64) float64 { return float64(float32(math.Exp(x))) }, math.Exp, 1, 0.7, -inf, inf, 1e-3},
		{"noise", func(x float64) float64 { return math.Exp(x) + 1e-8*jitter(x) }, math.Exp, 1, 0.7, -inf, inf, 1e-4},
		{"faint noise", func(x float64) float64 { return math.Exp(x) + 1e-12*jitter(x) }, math.Exp, 1, 0.7, -inf, inf, 1e-6},
		{"tiny box", func(x float64) float64 { return 1e12 * x }, func(float64) float64 { return 1e12 },
			1e-12, 0.5e-12, 0.5e-12, 1.5e-12, 1e3},
		boxed("on a lower bound", 1, inf, 1, 1e-8),
		boxed("by an upper bound", -inf, 1, 1-1e-10, 1e-8),
		boxed("narrow box", 1, 1+1e-9, 1+3e-10, 1e-4),
		{"root at 1e-4", root, rootSlope, 2, 1e-4, 0, inf, 1e-6},
		{"root at 1e-12", root, rootSlope, 2, 1e-12, 0, inf, 5},
		{"root beside a bound of 1", func(x float64) float64 { return math.Sqrt(x - 1) },
			func(x float64) float64 { return 0.5 / math.Sqrt(x-1) }, 2, 1 + 1e-9, 1, inf, 1},
		{"entropy at 1e-3", entropy, entropySlope, 2, 1e-3, 0, inf, 1e-7},
		{"entropy at 1e-9", entropy, entropySlope, 2, 1e-9, 0, inf, 1e-3},
		{"undefined nearby", math.Log, func(x float64) float64 { return 1 / x }, 10, 1e-7, -inf, inf, 0.1},
	}
}

func (c curve) box() Box { return Box{Lower: []float64{c.lower}, Upper: []float64{c.upper}} }
