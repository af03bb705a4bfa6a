package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// unitLower returns [L₁ 0; L₂ I] from the entries of l below the diagonal.
func unitLower(l matrix) *mat.Dense {
	full := mat.NewDense(l.rows, l.rows, nil)
	for i := range l.rows {
		full.Set(i, i, 1)
		for j := range min(i, l.cols) {
			full.Set(i, j, l.At(i, j))
		}
	}
	return full
}

func TestStripFactorsMultiplyBack(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for n := 1; n <= StripWidth; n++ {
			for _, below := range sizes {
				a := randomMatrix(rng, n+below, n)
				for j := range n {
					a.data[j+j*a.ld] += float64(4 - 8*rng.IntN(2))
				}
				original := a
				original.data = slices.Clone(a.data)
				var tri, top Triangle
				rest := make([]float64, below*n)
				growth := FactorTriangle(n, a.data, a.ld, &tri, &top)
				growthBelow := SolveStrip(below, n, &tri, a.data[n:], a.ld, rest)

				l, d := unitLower(a), mat.NewDiagDense(a.rows, nil)
				var largest, largestBelow float64
				for j := range n {
					d.SetDiag(j, a.At(j, j))
					entries := a.data[j*a.ld:]
					largest = max(largest, floats.Norm(entries[j+1:n], math.Inf(1)))
					largestBelow = max(largestBelow, floats.Norm(entries[n:a.rows], math.Inf(1)))
				}
				if growth != largest || growthBelow != largestBelow {
					t.Fatalf("growths %g and %g, want %g and %g", growth, growthBelow, largest, largestBelow)
				}
				expect(t, original, product(l, d, l.T()), true)

				for j := range n {
					copy(a.data[j*a.ld:][j:n], top[j*StripWidth:][j:n])
					copy(a.data[j*a.ld:][n:a.rows], rest[j*below:])
				}
				if !slices.Equal(a.data, original.data) {
					t.Fatalf("%d×%d: the backups do not restore the strip", a.rows, n)
				}
			}
		}
	})
}

func TestForwardAndBackwardStrip(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for _, m := range sizes {
			for n := 1; n <= min(m, StripWidth); n++ {
				l, want := randomMatrix(rng, m, n), column(randomVector(rng, m))
				x := product(unitLower(l), want).RawMatrix().Data
				ForwardStrip(n, l.data, l.ld, x)
				expect(t, column(x), want, false)

				x = product(unitLower(l).T(), want).RawMatrix().Data
				BackwardStrip(n, l.data, l.ld, x)
				expect(t, column(x), want, false)
			}
		}
	})
}

func TestUpdateLower(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for _, m := range sizes {
			for k := 1; k <= StripWidth; k++ {
				for _, overwrite := range []bool{false, true} {
					n := 1 + rng.IntN(m)
					a, c, diag := randomMatrix(rng, m, k), randomMatrix(rng, m, n), randomVector(rng, k)
					top := matrix{n, k, a.ld, a.data}
					want := plus(onEntry(c, overwrite), -1, product(a, mat.NewDiagDense(k, diag), top.T()))
					UpdateLower(m, n, diag, a.data, a.ld, c.data, c.ld, overwrite)
					expect(t, c, want, true)
				}
			}
		}
	})
}

// onEntry returns what c counts as. If it is to be overwritten, it fills c with NaN.
func onEntry(c matrix, overwrite bool) mat.Matrix {
	if !overwrite {
		return c
	}
	for j := range c.cols {
		floats.AddConst(math.NaN(), c.data[j*c.ld:][:c.rows])
	}
	return mat.NewDense(c.rows, c.cols, nil)
}
