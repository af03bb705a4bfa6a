package ldl

import (
	"errors"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"malm/solver/internal/sparse"
)

// checkBlocked factorises twice, since the second time starts from what the first has left.
func checkBlocked(t *rapid.T, s sample, b *Blocked, tolerance float64) {
	for range 2 {
		scratch := slices.Repeat([]float64{math.NaN()}, BlockedVectors*s.order())
		if found, err := b.Factorize(&s.values, testNoise, scratch, nil); !s.checkInertia(t, found, err) {
			return
		}
	}
	indices := slices.Repeat([]int{None}, 2*len(b.nodes))
	for i, at := range b.position {
		indices[at] = i
	}
	f := newFactors(s.order())
	for k, pivot := range b.Pivots {
		first, second := indices[2*k], indices[2*k+1]
		if second == None {
			f.addPivots([]int32{int32(first)}, []float64{pivot.First, 0})
		} else {
			f.addPivots([]int32{int32(first), int32(second)}, []float64{pivot.First, pivot.Off, pivot.Second, 0})
			f.l.Set(second, first, pivot.Shear)
		}
		for p := b.Columns[k].Start; p < b.Columns[k+1].Start; p++ {
			for at, v := range b.Blocks[p] {
				if v != 0 {
					f.l.Set(indices[2*int(b.Rows[p])+at%2], indices[2*k+at/2], v)
				}
			}
		}
	}
	f.check(t, s.full, tolerance, func(x []float64) {
		if err := b.Solve(x, nil); err != nil {
			t.Fatal(err)
		}
	})
}

func mustBlock(t *rapid.T, symbolic *Symbolic) *Blocked {
	b, err := NewBlocked(symbolic, 0, nil)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestBlocked(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t, 1, 8, 40)
		checkBlocked(t, s, mustBlock(t, mustAnalyse(t, s)), 1e-9)
	})
}

func TestBlockedFollowsThePivotsOfFronts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t, 4, 8, 40)
		symbolic := mustAnalyse(t, s)
		b := mustBlock(t, symbolic)
		first := slices.Clone(b.position)
		m, err := NewMultifrontal(symbolic, nil, 0, nil)
		if err != nil {
			t.Fatal(err)
		}
		found, err := m.Factorize(&s.values, slices.Repeat([]float64{1}, s.order()), Pivoting{Threshold: 0.3, Noise: testNoise}, 0, nil)
		if !s.checkInertia(t, found, err) {
			return
		}
		if err := b.Follow(m, math.MaxInt64, 0, nil); err != nil {
			t.Fatal(err)
		}
		checkBlocked(t, s, b, 1e-12)
		if products := b.Products(); products > 0 && !errors.Is(b.Follow(m, products-1, 0, nil), ErrThick) {
			t.Fatalf("took %d products, with a limit of one less", products)
		}
		if err := b.Restore(symbolic, 0, nil); err != nil || !slices.Equal(b.position, first) {
			t.Fatalf("did not return to the first order: %v", err)
		}
		checkBlocked(t, s, b, 1e-9)
	})
}

// In both matrices the second pivot cancels. Only in the first does a later row make up for it.
func TestALostPivotIsNudgedUnlessTheMatrixIsSingular(t *testing.T) {
	for _, c := range []struct {
		coupling float64
		want     Inertia
	}{{1, Inertia{Positive: 2, Negative: 1}}, {0, Inertia{Zero: 1}}} {
		shape := Shape{
			Leading: sparse.Pattern{Start: []int32{0, 0, 1}, Index: []int32{0}}, Trailing: sparse.Pattern{Start: []int32{0, 1}, Index: []int32{1}},
		}
		b := &Blocked{shape: &shape, position: make([]int32, 3), places: make([]int32, 2)}
		b.addNode(onePivot, 0, None)
		b.addNode(twoPivots, 1, 2)
		if err := b.layOut(nil, math.MaxInt64, 0, nil); err != nil {
			t.Fatal(err)
		}
		values := Values{Leading: []float64{0.3}, Trailing: []float64{c.coupling}, Diagonal: []float64{0.1, 0.9, -1e-3}}
		found, err := b.Factorize(&values, testNoise, make([]float64, 3*BlockedVectors), nil)
		if err != nil || found != c.want || b.nudges.count != 1 {
			t.Errorf("coupling %g: found %+v and error %v, after %d nudges", c.coupling, found, err, b.nudges.count)
		}
	}
}
