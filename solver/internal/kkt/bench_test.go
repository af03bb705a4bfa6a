package kkt

import "testing"

var largeShapes = []shape{
	{"grid2", func() *matrix { return gridControl(200, 2) }},
	{"grid3", func() *matrix { return gridControl(22, 3) }},
	{"trajectory", func() *matrix { return trajectory(20_000) }},
	{"millionUnknowns", func() *matrix { return trajectory(500_000) }},
	{"elements", func() *matrix { return elements(3000, hard) }},
	{"denseRows", func() *matrix { return denseRows(1200, 600) }},
	{"denseHessian", func() *matrix { return denseHessian(600) }},
	{"tallFit", func() *matrix { return tallFit(50_000) }},
	{"order5", func() *matrix { return denseRows(3, 2) }},
	{"order30", func() *matrix { return denseRows(20, 10) }},
}

// BenchmarkSystem times the first factorisation with its analysis, a later one, and a refined solve.
// The flag -cpu sets the threads.
func BenchmarkSystem(b *testing.B) {
	for _, shape := range largeShapes {
		b.Run(shape.name, func(b *testing.B) {
			k := shape.build()
			rhs, x := normal(seeded(1), k.order()), make([]float64, k.order())
			b.Run("first", func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					s := analyse(quiet{b}, k, Options{})
					factorize(quiet{b}, s, k)
					s.Close()
				}
			})
			prepare := func(b *testing.B) *System {
				s := analyse(b, k, Options{})
				b.Cleanup(s.Close)
				if !factorize(b, s, k) {
					b.Fatal("wrong inertia")
				}
				return s
			}
			b.Run("factorize", func(b *testing.B) {
				for s := prepare(b); b.Loop(); {
					factorize(quiet{b}, s, k)
				}
			})
			b.Run("solve", func(b *testing.B) {
				for s := prepare(b); b.Loop(); {
					if reached, err := s.Solve(x, rhs, 1e-10); err != nil || reached > 1e-10 {
						b.Fatal(reached, err)
					}
				}
			})
		})
	}
}

// quiet skips Helper, which takes longer than a small factorisation.
type quiet struct{ *testing.B }

func (quiet) Helper() {}
