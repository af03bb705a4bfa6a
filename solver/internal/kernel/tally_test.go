package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestBothWays(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for _, m := range sizes {
			for _, n := range []int{1, 2, 9} {
				a, rows, columns := randomMatrix(rng, m, n), randomVector(rng, 4*m), make([]Tally, n)
				wantRows := slices.Clone(rows)
				var gotColumns, wantColumns []float64
				for j := range columns {
					own := randomVector(rng, 4)
					columns[j] = Tally{own[0], own[1], own[2], own[3]}
					for i := range m {
						wantRows[2*m+i] -= a.At(i, j) * own[0]
						wantRows[3*m+i] += math.Abs(a.At(i, j)) * own[1]
						own[2] -= a.At(i, j) * rows[i]
						own[3] += math.Abs(a.At(i, j)) * rows[m+i]
					}
					wantColumns = append(wantColumns, own...)
				}
				BothWays(m, a.data, a.ld, rows, columns)
				for _, c := range columns {
					gotColumns = append(gotColumns, c.X, c.Weight, c.Residual, c.Size)
				}
				expect(t, column(rows), column(wantRows), false)
				expect(t, column(gotColumns), column(wantColumns), false)
			}
		}
	})
}

func TestSparseTallies(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		const order, first, floor = 9, 2, 0.25
		for _, sign := range []float64{1, -1} {
			x, rhs, diagonal := randomVector(rng, order), randomVector(rng, order), randomVector(rng, order)
			k, extra := mat.NewDense(order, order, nil), mat.NewDense(order, order, nil)
			start, index, values := []int32{0}, []int32(nil), []float64(nil)
			for i := first; i < order; i++ {
				for j := 0; j <= i && i != first+1; j++ {
					if v := rng.NormFloat64(); rng.IntN(2) == 0 {
						index, values = append(index, int32(j)), append(values, v)
						k.Set(i, j, v)
						k.Set(j, i, v)
					}
				}
				start = append(start, int32(len(index)))
			}
			all := make([]Tally, order)
			StartTallies(all, x, rhs, diagonal, sign, floor)
			TallySparse(all, first, start, index, values)
			var weights, residuals, sizes []float64
			for i, row := range all {
				extra.Set(i, i, sign*diagonal[i])
				weights, residuals, sizes = append(weights, math.Abs(x[i])+floor), append(residuals, row.Residual), append(sizes, row.Size)
			}
			expect(t, column(residuals), plus(column(rhs), -1, product(plus(k, 1, product(extra)), column(x))), false)
			expect(t, column(sizes), plus(absolute(column(rhs)), 1, product(plus(absolute(k), 1, absolute(extra)), column(weights))), false)
		}
	})
}
