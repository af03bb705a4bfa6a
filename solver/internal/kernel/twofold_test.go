package kernel

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func exactly(a Twofold) *big.Rat {
	sum := new(big.Rat).SetFloat64(a.High)
	return sum.Add(sum, new(big.Rat).SetFloat64(a.Low))
}

func TestTwofoldKeepsAHundredBits(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		a, b := ExactProduct(rng.NormFloat64(), rng.Float64()), ExactProduct(rng.NormFloat64(), rng.Float64())
		check := func(name string, got Twofold, want *big.Rat, size float64) {
			if off, _ := want.Sub(want, exactly(got)).Float64(); !(math.Abs(off) <= 0x1p-100*math.Abs(size)) {
				t.Fatalf("the %s of %v and %v is off by %g", name, a, b, off)
			}
		}
		check("difference", a.Plus(b.Negated()).Normal(), new(big.Rat).Sub(exactly(a), exactly(b)), math.Abs(a.High)+math.Abs(b.High))
		check("product", a.Times(b), new(big.Rat).Mul(exactly(a), exactly(b)), a.High*b.High)
		check("inverse", a.Inverse(), new(big.Rat).Inv(exactly(a)), 1/a.High)
	}
}

// A compiler that fuses, as Go's for arm64 does, must not carry a caller's product into the sum unrounded.
func TestTwofoldAddsTheProductThatItWasGiven(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		a, b, c := rng.NormFloat64(), rng.NormFloat64(), Twofold{High: rng.NormFloat64()}
		got := [...]Twofold{c.Plus(Twofold{High: a * b}), Twofold{High: a * b}.Plus(c)}
		want := exactly(Twofold{float64(a * b), c.High})
		if exactly(got[0]).Cmp(want) != 0 || exactly(got[1]).Cmp(want) != 0 {
			t.Fatalf("%v·%v + %v is %v", a, b, c.High, got)
		}
	}
}

func TestRowProductsKeepAHundredBits(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for m := 1; m <= 19; m++ {
			n := 1 + rng.IntN(8)
			a, high, low := randomMatrix(rng, m, n), make([]float64, m), make([]float64, m)
			starts := make([]Twofold, m)
			for i := range starts {
				starts[i] = ExactProduct(rng.NormFloat64(), rng.Float64())
				high[i], low[i] = starts[i].High, starts[i].Low
			}
			AddRowProducts(n, a.data, a.ld, high, low)
			for i, start := range starts {
				want, size := exactly(start), math.Abs(start.High)
				for j := range n {
					want.Add(want, new(big.Rat).Mul(exactly(Twofold{High: a.At(i, j)}), exactly(Twofold{High: a.At(m-1, j)})))
					size += math.Abs(a.At(i, j) * a.At(m-1, j))
				}
				if off, _ := want.Sub(want, exactly(Twofold{high[i], low[i]})).Float64(); !(math.Abs(off) <= 0x1p-100*size) {
					t.Fatalf("row %d of %d×%d is off by %g", i, m, n, off)
				}
			}
		}
	})
}

func TestSubtractRowsKeepsAHundredBits(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		const rows, columns = 12, 5
		high, low, size, y := randomVector(rng, columns), make([]float64, columns), make([]float64, columns), randomVector(rng, rows)
		want, sizes := make([]*big.Rat, columns), make([]float64, columns)
		for j := range want {
			want[j] = exactly(Twofold{High: high[j]})
		}
		y[3] = 0
		start, index, values := []int32{0}, []int32(nil), []float64(nil)
		for i := range rows {
			for j := 0; j < columns && i != 1; j++ {
				if v := rng.NormFloat64(); rng.IntN(2) == 0 {
					index, values, sizes[j] = append(index, int32(j)), append(values, v), sizes[j]+math.Abs(float64(v*y[i]))
					want[j].Sub(want[j], exactly(ExactProduct(v, y[i])))
				}
			}
			start = append(start, int32(len(index)))
		}
		SubtractRows(high, low, size, start, index, values, y)
		for j := range want {
			if off, _ := want[j].Sub(want[j], exactly(Twofold{high[j], low[j]})).Float64(); !(math.Abs(off) <= 0x1p-100*(4+sizes[j])) || size[j] != sizes[j] {
				t.Fatalf("column %d is off by %g, and has the size %v for %v", j, off, size[j], sizes[j])
			}
		}
	})
}
