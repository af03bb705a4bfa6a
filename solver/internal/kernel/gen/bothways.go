package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// emitBothWays takes one vector of rows at a time across all the columns, so that the sums for those
// rows stay in registers.
func (s *simd) emitBothWays() {
	begin("bothWays"+s.name, "func(m, n int, a *float64, lda int, rows *float64, ld int, columns *float64)",
		"is BothWays, for the four vectors of rows ld apart.")
	const x, weight, residual, size, value, magnitude, product, abs = 0, 1, 2, 3, 4, 5, 6, 7
	m, a, lda := argument("m"), argument("a"), stride("lda")
	rows := newStrip(argument("rows"), stride("ld"), 4)
	asm.VBROADCASTSD(s.tables.abs, s.vector(abs))
	s.overRows(m, []reg.Register{a, rows.base}, func(masked bool) {
		for i := x; i <= size; i++ {
			s.load(rows.at(0, i), i, masked)
		}
		from, column := clone(a), argument("columns")
		repeat(argument("n"), func() {
			s.load(entry(from, 0), value, masked)
			asm.VANDPD(s.vector(abs), s.vector(value), s.vector(magnitude))
			asm.VFNMADD231PD(s.broadcast(entry(column, x)), s.vector(value), s.vector(residual))
			asm.VFMADD231PD(s.broadcast(entry(column, weight)), s.vector(magnitude), s.vector(size))
			asm.VMULPD(s.vector(x), s.vector(value), s.vector(value))
			asm.VMULPD(s.vector(weight), s.vector(magnitude), s.vector(magnitude))
			s.sumBoth(value, magnitude, product)
			asm.VMOVUPD(entry(column, residual), scalar(value))
			asm.VADDSUBPD(scalar(product), scalar(value), scalar(value))
			asm.VMOVUPD(scalar(value), entry(column, residual))
			asm.ADDQ(lda, from)
			asm.ADDQ(constant(4*entryBytes), column)
		})
		s.store(residual, rows.at(0, residual), masked)
		s.store(size, rows.at(0, size), masked)
	})
	leave()
}

// sumBoth leaves the sums of the lanes of registers a and b in the first two lanes of register to.
func (s *simd) sumBoth(a, b, to int) {
	asm.VUNPCKLPD(s.vector(b), s.vector(a), s.vector(to))
	asm.VUNPCKHPD(s.vector(b), s.vector(a), s.vector(a))
	asm.VADDPD(s.vector(a), s.vector(to), s.vector(to))
	half := register(reg.S256, to)
	if s.wide() {
		asm.VEXTRACTF64X4(operand.U8(1), s.vector(to), register(reg.S256, a))
		asm.VADDPD(register(reg.S256, a), half, half)
	}
	asm.VEXTRACTF128(operand.U8(1), half, scalar(a))
	asm.VADDPD(scalar(a), scalar(to), scalar(to))
}
