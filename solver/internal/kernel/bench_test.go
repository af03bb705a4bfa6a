package kernel

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func reportRate(b *testing.B, flops float64) {
	b.ReportMetric(flops*float64(b.N)/b.Elapsed().Seconds()/1e9, "GFLOP/s")
}

// atEveryShape runs body on the shapes of a long fit and of a wide dense Jacobian.
func atEveryShape(b *testing.B, body func(b *testing.B, rng *rand.Rand, m, n int)) {
	for _, shape := range [][2]int{{50000, 11}, {600, 1200}} {
		b.Run(fmt.Sprintf("%dx%d", shape[0], shape[1]), func(b *testing.B) {
			atEveryLevel(b, func(b *testing.B, rng *rand.Rand) { body(b, rng, shape[0], shape[1]) })
		})
	}
}

func BenchmarkProduct(b *testing.B) {
	atEveryLevel(b, func(b *testing.B, rng *rand.Rand) {
		const n = 1000
		p := Product{
			M: n, N: n, K: n, Alpha: 1, LDA: n, LDB: n, LDC: n,
			A: randomVector(rng, n*n), B: randomVector(rng, n*n), C: randomVector(rng, n*n),
		}
		var w Workspace
		for b.Loop() {
			w.Multiply(&p)
		}
		reportRate(b, 2*n*n*n)
	})
}

func BenchmarkGram(b *testing.B) {
	atEveryShape(b, func(b *testing.B, rng *rand.Rand, m, n int) {
		j, weights, g := randomVector(rng, m*n), randomVector(rng, m), randomVector(rng, n*n)
		var gram Gram
		for b.Loop() {
			if err := gram.Add(nil, m, n, j, n, weights, g, n); err != nil {
				b.Fatal(err)
			}
		}
		reportRate(b, float64(m*n*(n+1)))
	})
}

func BenchmarkJacobianTimesVector(b *testing.B) {
	atEveryShape(b, func(b *testing.B, rng *rand.Rand, m, n int) {
		j, x, y := randomVector(rng, m*n), randomVector(rng, n), randomVector(rng, m)
		for b.Loop() {
			GemvT(n, m, 1, j, n, x, y)
		}
		reportRate(b, float64(2*m*n))
	})
}

func BenchmarkTransposeTimesVector(b *testing.B) {
	atEveryShape(b, func(b *testing.B, rng *rand.Rand, m, n int) {
		j, x, y := randomVector(rng, m*n), randomVector(rng, n), randomVector(rng, m)
		for b.Loop() {
			Gemv(n, m, 1, j, n, y, x)
		}
		reportRate(b, float64(2*m*n))
	})
}
