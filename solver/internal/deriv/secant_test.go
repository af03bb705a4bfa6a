package deriv

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

type quasiNewton interface {
	Update(step, change []float64)
	Multiply(out, v []float64)
	Reset()
}

func bothKinds(t *testing.T, n int, test func(t *testing.T, b quasiNewton)) {
	t.Run("dense", func(t *testing.T) { test(t, NewSecant(n)) })
	t.Run("limited", func(t *testing.T) { test(t, NewLimited(n, 4)) })
}

func normal(r *rand.Rand, n int) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = r.NormFloat64()
	}
	return v
}

func matrixOf(b quasiNewton, n int) *mat.SymDense {
	data := make([]float64, n*n)
	for j := range n {
		unit := make([]float64, n)
		unit[j] = 1
		b.Multiply(data[j*n:][:n], unit)
	}
	return mat.NewSymDense(n, data)
}

func TestSecantEquation(t *testing.T) {
	const n = 6
	bothKinds(t, n, func(t *testing.T, b quasiNewton) {
		r, product := seeded(1), make([]float64, n)
		for round := range 30 {
			step := normal(r, n)
			change := floats.MulTo(make([]float64, n), step, []float64{1e6, 2e6, 3e6, 2e6, 1e6, 3e6})
			b.Update(step, change)
			if b.Multiply(product, step); !floats.EqualApprox(product, change, 1e-7) {
				t.Fatalf("round %d: B·s = %v, want %v", round, product, change)
			}
		}
	})
}

func TestStaysPositiveDefinite(t *testing.T) {
	for _, n := range []int{1, 2, 8} {
		bothKinds(t, n, func(t *testing.T, b quasiNewton) {
			for seed := range 50 {
				r := seeded(seed)
				b.Reset()
				for round := range 10 {
					b.Update(normal(r, n), normal(r, n))
					if !new(mat.Cholesky).Factorize(matrixOf(b, n)) {
						t.Fatalf("order %d, seed %d, round %d", n, seed, round)
					}
				}
			}
		})
	}
}

func TestSurvivesEndlessNegativeCurvature(t *testing.T) {
	bothKinds(t, 2, func(t *testing.T, b quasiNewton) {
		r := seeded(1)
		for round := range 2000 {
			step := normal(r, 2)
			b.Update(step, []float64{-step[0], -3 * step[1]})
			var eigen mat.EigenSym
			if !eigen.Factorize(matrixOf(b, 2), false) {
				t.Fatalf("round %d: not finite", round)
			}
			if v := eigen.Values(nil); !(v[0] > -1e-12*v[1] && v[1] > 0 && v[1] < 1e6) {
				t.Fatalf("round %d: eigenvalues %v", round, v)
			}
		}
	})
}

func TestScalingAndUselessPairs(t *testing.T) {
	bothKinds(t, 2, func(t *testing.T, b quasiNewton) {
		unseen := func() float64 { return matrixOf(b, 2).At(1, 1) }
		b.Update([]float64{2, 0}, []float64{2e6, 0})
		before := matrixOf(b, 2)
		if unseen() != 1e6 {
			t.Errorf("the first update scaled the identity to %g", unseen())
		}
		for _, bad := range [][2][]float64{{{0, 0}, {1, 1}}, {{1, math.NaN()}, {1, 1}}, {{1, 1}, {inf, 1}}} {
			if b.Update(bad[0], bad[1]); !mat.Equal(before, matrixOf(b, 2)) {
				t.Errorf("the pair %v was used", bad)
			}
		}
		for range 10 {
			b.Update([]float64{1, 0}, []float64{1, 0})
		}
		// The pairs say nothing of this direction, and each scales it by a limited factor until the model fits.
		if unseen() > 1e3 {
			t.Errorf("a curvature of 1 left the scale at %g", unseen())
		}
		if b.Reset(); unseen() != 1 {
			t.Errorf("the scale after a reset is %g", unseen())
		}
	})
}

func TestSecantValuesAreTheLowerTriangle(t *testing.T) {
	r, b := seeded(1), NewSecant(3)
	b.Update(normal(r, 3), normal(r, 3))
	m := matrixOf(b, 3)
	if want := []float64{m.At(0, 0), m.At(1, 0), m.At(1, 1), m.At(2, 0), m.At(2, 1), m.At(2, 2)}; !slices.Equal(b.Values(), want) {
		t.Errorf("%v, want %v", b.Values(), want)
	}
}

// The compact form, the product and the recursion that defines BFGS must be one matrix.
func TestCompactForm(t *testing.T) {
	const n = 7
	r, b := seeded(1), NewLimited(n, 3)
	for round := range 12 {
		b.Update(normal(r, n), normal(r, n))
		rank := b.Rank()
		u, diagonal := mat.NewDense(n, rank, nil), mat.NewDiagDense(n, filled(n, b.Diagonal()))
		for k := range rank {
			u.SetCol(k, b.Column(k))
		}
		var solved, compact mat.Dense
		if err := solved.Solve(mat.NewDense(rank, rank, b.InverseCore()), u.T()); err != nil {
			t.Fatal(err)
		}
		compact.Mul(u, &solved)
		compact.Add(&compact, diagonal)
		recursive := mat.DenseCopyOf(diagonal)
		for k := range rank / 2 {
			var product mat.VecDense
			s, y := u.ColView(k), u.ColView(rank/2+k)
			product.MulVec(recursive, s)
			recursive.RankOne(recursive, -1/mat.Dot(s, &product), &product, &product)
			recursive.RankOne(recursive, 1/mat.Dot(s, y), y, y)
		}
		if rank != 2*min(round+1, 3) || !mat.EqualApprox(&compact, recursive, 1e-8) || !mat.EqualApprox(matrixOf(b, n), recursive, 1e-8) {
			t.Fatalf("round %d, rank %d: the forms differ", round, rank)
		}
	}
}

func TestUpdatesAllocateNothing(t *testing.T) {
	bothKinds(t, 9, func(t *testing.T, b quasiNewton) {
		r := seeded(1)
		step, change := normal(r, 9), normal(r, 9)
		if count := testing.AllocsPerRun(20, func() {
			step[r.IntN(9)]++
			b.Update(step, change)
			b.Multiply(change, step)
		}); count != 0 {
			t.Errorf("%g allocations", count)
		}
	})
}
