package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/reg"
)

// emitAddRowProducts does the operations of ExactProduct and Twofold.Plus in their order.
func (s *simd) emitAddRowProducts() {
	begin("addRowProducts"+s.name, "func(m, n int, a *float64, lda int, last, high, low *float64)",
		"is AddRowProducts, with last pointing into row m − 1.")
	const highPart, lowPart, value = 0, 1, 2
	sum, carry, lost := s.vector(highPart), s.vector(lowPart), s.vector(value)
	product, next, added, kept := s.vector(3), s.vector(4), s.vector(5), s.vector(6)
	a, lda, high, low := argument("a"), stride("lda"), argument("high"), argument("low")
	s.overRows(argument("m"), []reg.Register{a, high, low}, func(masked bool) {
		s.load(entry(high, 0), highPart, masked)
		s.load(entry(low, 0), lowPart, masked)
		from, last := clone(a), argument("last")
		repeat(argument("n"), func() {
			s.load(entry(from, 0), value, masked)
			factor := s.broadcast(entry(last, 0))
			asm.VMULPD(factor, lost, product)
			asm.VFMSUB213PD(product, factor, lost)
			asm.VADDPD(product, sum, next)
			asm.VSUBPD(sum, next, added)
			asm.VSUBPD(added, next, kept)
			asm.VSUBPD(kept, sum, kept)
			asm.VSUBPD(added, product, product)
			asm.VADDPD(product, kept, kept)
			asm.VADDPD(lost, kept, kept)
			asm.VADDPD(kept, carry, carry)
			asm.VMOVAPD(next, sum)
			asm.ADDQ(lda, from)
			asm.ADDQ(lda, last)
		})
		s.store(highPart, entry(high, 0), masked)
		s.store(lowPart, entry(low, 0), masked)
	})
	leave()
}
