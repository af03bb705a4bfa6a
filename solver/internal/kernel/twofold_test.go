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
