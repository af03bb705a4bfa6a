package kernel

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func newLower(order int, packed bool) *Lower {
	if packed {
		return &Lower{Data: make([]float64, PackedFloats(order)), LD: order, Packed: true}
	}
	return &Lower{Data: make([]float64, order*order), LD: order}
}

func (l *Lower) column(j int) []float64 {
	data, _, _ := l.Corner(j)
	return data[:l.LD-j]
}

func TestPackingChangesNoBit(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for _, order := range []int{1, 7, PackedWidth, PackedWidth + 1, 3*PackedWidth - 1, blockColumns + 20} {
			depth, begin := 1+rng.IntN(60), rng.IntN(order)
			a, places, size := randomMatrix(rng, order, depth), make([]int32, order), 0
			for i := range places {
				size += rng.IntN(8) / 7 * rng.IntN(30)
				places[i], size = int32(size), size+1
			}
			var sums []*Lower
			for _, packed := range []bool{false, true} {
				update, sum := newLower(order, packed), newLower(size, packed)
				new(Workspace).Multiply(&Product{
					M: order, N: order, K: depth, Alpha: 1, Lower: true, Packed: packed,
					A: a.data, LDA: a.ld, B: a.data, LDB: a.ld, C: update.Data, LDC: order,
				})
				ExtendAdd(update, begin, order, places, 0, sum, make([]int32, order))
				sums = append(sums, sum)
			}
			for j := range size {
				if !slices.Equal(sums[0].column(j), sums[1].column(j)) {
					t.Fatalf("order %d: column %d differs", order, j)
				}
			}
			if sums[1].column(size - 1)[0] <= 0 {
				t.Fatalf("order %d: nothing was added", order)
			}
		}
	})
}
