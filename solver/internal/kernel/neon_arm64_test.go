//go:build !noasm

package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// With small integers no sum is rounded, so the order of its terms cannot excuse a difference.
func TestNEONAgreesWithPortableExactly(t *testing.T) {
	const ld, most = 73, 13
	signalling := math.Float64frombits(0x7ff0000000000001)
	kernels := map[string]func(m, n int, a, b, c []float64){
		"Dot":    func(m, _ int, a, b, c []float64) { c[0] = Dot(a[:m], b) },
		"Axpy":   func(m, _ int, a, _, c []float64) { Axpy(3, a[:m], c) },
		"MaxAbs": func(m, n int, a, _, c []float64) { a[n], a[2*n] = signalling, math.NaN(); c[0] = MaxAbs(a[:m]) },
		"Gemv":   func(m, n int, a, b, c []float64) { Gemv(m, n, 3, a, ld, b, c) },
		"GemvT":  func(m, n int, a, b, c []float64) { GemvT(m, n, 3, a, ld, b, c) },
		"pack":   func(m, n int, a, b, c []float64) { packSlivers(neonWidth, m, 3, b[:n], a, ld, c) },
		"addColumns": func(m, n int, a, _, c []float64) {
			addColumns(m, a, ld, []int32{5, 7, 8, 12}[:1+n%4], c, ld)
		},
		"Multiply": func(m, n int, a, b, c []float64) {
			p := Product{M: m, N: n, K: 5, Alpha: 3, A: a, B: b, C: c, LDA: ld, LDB: ld, LDC: ld, Overwrite: m%3 == 0}
			new(Workspace).Multiply(&p)
		},
	}
	defer func() { active = neon }()
	rng, data := rand.New(rand.NewPCG(1, 2)), make([]float64, 3*ld*most)
	for i := range data {
		data[i] = float64(rng.IntN(1999) - 999)
	}
	for name, kernel := range kernels {
		for _, m := range sizes {
			for n := 1; n <= most; n++ {
				run := func(level instructionSet) []float64 {
					own := slices.Clone(data)
					active = level
					kernel(m, n, own, own[ld*most:], own[2*ld*most:])
					return own[2*ld*most:]
				}
				if !slices.Equal(run(neon), run(portable)) {
					t.Fatalf("%s differs at %d×%d", name, m, n)
				}
			}
		}
	}
}
