package kernel

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func TestDotAndAxpy(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for n := range 100 {
			x, y := randomVector(rng, n+9)[:n], randomVector(rng, n+9)
			if got, want := Dot(x, y), floats.Dot(x, y[:n]); !(math.Abs(got-want) <= 1e-13) {
				t.Fatalf("length %d: Dot is %g, want %g", n, got, want)
			}
			want := append([]float64(nil), y...)
			floats.AddScaled(want[:n], -1.5, x)
			Axpy(-1.5, x, y)
			expect(t, column(y), column(want), false)
		}
	})
}

func TestMaxAbsFindsEveryPositionAndSkipsNaN(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for n := range 80 {
			x := append(randomVector(rng, n+1)[:n], padding)[:n]
			if got, want := MaxAbs(x), floats.Norm(x, math.Inf(1)); got != want {
				t.Fatalf("length %d: got %g, want %g", n, got, want)
			}
			for i := range x {
				for other := range x {
					x[other] = math.NaN()
				}
				x[i] = -7
				if got := MaxAbs(x); got != 7 {
					t.Fatalf("length %d, -7 at %d among NaNs: got %g", n, i, got)
				}
			}
		}
	})
}

func TestGemvAndGemvT(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for _, m := range sizes {
			for _, n := range sizes {
				a, x, y := randomMatrix(rng, m, n), randomVector(rng, n), randomVector(rng, m)
				want := plus(column(y), 0.75, product(a, column(x)))
				Gemv(m, n, 0.75, a.data, a.ld, x, y)
				expect(t, column(y), want, false)

				want = plus(column(x), -0.5, product(a.T(), column(y)))
				GemvT(m, n, -0.5, a.data, a.ld, y, x)
				expect(t, column(x), want, false)
			}
		}
	})
}

func TestBadShapesPanicBeforeAssembly(t *testing.T) {
	// The spare capacity must not count as room.
	short, long := make([]float64, 3, 200), make([]float64, 200)
	var tri Triangle
	multiply := func(a, b, c []float64) {
		new(Workspace).Multiply(&Product{M: 2, N: 2, K: 2, A: a, B: b, C: c, LDA: 2, LDB: 2, LDC: 2})
	}
	for name, call := range map[string]func(){
		"Dot":               func() { Dot(long, short) },
		"Axpy":              func() { Axpy(1, long, short) },
		"Gemv A":            func() { Gemv(2, 2, 1, short, 2, long, long) },
		"Gemv x":            func() { Gemv(4, 4, 1, long, 4, short, long) },
		"Gemv y":            func() { Gemv(4, 4, 1, long, 4, long, short) },
		"Gemv stride":       func() { Gemv(2, 2, 1, long, -2, long, long) },
		"GemvT A":           func() { GemvT(2, 2, 1, short, 2, long, long) },
		"GemvT x":           func() { GemvT(4, 4, 1, long, 4, short, long) },
		"GemvT y":           func() { GemvT(4, 4, 1, long, 4, long, short) },
		"FactorTriangle":    func() { FactorTriangle(2, short, 2, &tri, &tri) },
		"SolveStrip A":      func() { SolveStrip(2, 2, &tri, short, 2, long) },
		"SolveStrip backup": func() { SolveStrip(2, 2, &tri, long, 2, short) },
		"SolveStrip width":  func() { SolveStrip(2, StripWidth+1, &tri, long, 2, long) },
		"ForwardStrip":      func() { ForwardStrip(4, long, 4, short) },
		"BackwardStrip":     func() { BackwardStrip(4, long, 4, short) },
		"UpdateLower C":     func() { UpdateLower(2, 2, short, long, 2, short, 2, false) },
		"UpdateLower shape": func() { UpdateLower(2, 3, short, long, 2, long, 2, false) },
		"Multiply A":        func() { multiply(short, long, long) },
		"Multiply B":        func() { multiply(long, short, long) },
		"Multiply C":        func() { multiply(long, long, short) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			call()
		})
	}
}
