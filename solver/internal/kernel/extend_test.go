package kernel

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestExtendAdd(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		const shift = -5
		for _, order := range sizes {
			for _, meanRun := range []int{1, 3, 20} {
				places, next := make([]int32, order), int32(-shift)
				for i := range places {
					if rng.IntN(meanRun) == 0 {
						next += 1 + rng.Int32N(3)
					}
					places[i], next = next, next+1
				}
				n := 1 + rng.IntN(order)
				a, c := randomMatrix(rng, order, n), randomMatrix(rng, int(next+shift), int(places[n-1]+shift)+1)
				want := mat.DenseCopyOf(c)
				for j := range n {
					for i := j; i < order; i++ {
						row, column := int(places[i]+shift), int(places[j]+shift)
						want.Set(row, column, want.At(row, column)+a.At(i, j))
					}
				}
				ExtendAdd(&Lower{Data: a.data, LD: a.ld}, 0, n, places, shift, &Lower{Data: c.data, LD: c.ld}, make([]int32, order))
				expect(t, c, want, true)
			}
		}
	})
}

func TestExtendAddRefusesPlacesOutsideTheTarget(t *testing.T) {
	for _, places := range [][]int32{{0, 9, 2}, {0, 1, 3}, {-1, 0, 1}} {
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("places %v were accepted", places)
				}
			}()
			ExtendAdd(&Lower{Data: make([]float64, 9), LD: 3}, 0, 3, places, 0, &Lower{Data: make([]float64, 9), LD: 3}, make([]int32, 3))
		}()
	}
}

func TestAddSquares(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for _, m := range sizes {
			for n := 1; n <= StripWidth; n++ {
				a, weights, y := randomMatrix(rng, m, n), randomVector(rng, n), randomVector(rng, m)
				var squares mat.Dense
				squares.MulElem(a, a)
				want := plus(column(y), 1, product(&squares, column(weights)))
				AddSquares(weights, a.data, a.ld, y)
				expect(t, column(y), want, false)
			}
		}
	})
}
