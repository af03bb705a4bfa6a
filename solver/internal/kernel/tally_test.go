package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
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
