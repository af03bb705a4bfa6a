package arena

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestLiveSlicesBeginAsZeroAndNeverOverlap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, a := range []*Arena{nil, New(nil, 0), New(slices.Repeat([]float64{1}, 50), 800)} {
		var kept, scratch [][]int32
		for stamp := int32(1); stamp < 500; stamp++ {
			var fresh []int32
			switch length := random.IntN(60); random.IntN(20) {
			case 0:
				a.Release()
				scratch = nil
			case 1:
				piece := a.KeepPiece()
				fresh = View[int32](piece, 2*len(piece))
				kept = append(kept, fresh)
			case 2, 3, 4:
				fresh = Keep[int32](a, length)
				kept = append(kept, fresh)
			default:
				fresh = Scratch[int32](a, length)
				scratch = append(scratch, fresh)
			}
			for k, v := range fresh {
				if fresh[k] = stamp; v != 0 {
					t.Fatalf("slice %d holds %d", stamp, v)
				}
			}
			for _, live := range slices.Concat(kept, scratch) {
				if len(live) > 0 && (slices.Min(live) == 0 || slices.Min(live) != slices.Max(live)) {
					t.Fatalf("after slice %d, an earlier one holds %v", stamp, live)
				}
			}
		}
	}
}

func TestKeepReusesReleasedMemory(t *testing.T) {
	a := New(nil, 1024)
	first := Scratch[float64](a, 100)
	a.Release()
	if second := Keep[float64](a, 100); &second[0] != &first[0] {
		t.Error("the released memory was not used")
	}
}
