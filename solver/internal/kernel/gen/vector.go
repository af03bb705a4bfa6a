package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// chains is how many independent sums hide the latency of an addition.
const chains = 4

// fold runs step over all vectors of the argument n entries, and returns the
// combination of the results. step(i, …) folds vector i into register i.
func (s *simd) fold(pointers []reg.Register, combine func(...operand.Op), step func(i int, masked bool)) {
	left := argument("n")
	for i := range chains {
		s.zero(i)
	}
	sweep(left, chains*s.lanes, pointers, func() {
		for i := range chains {
			step(i, false)
		}
	})
	for i := 1; i < chains; i++ {
		combine(s.vector(i), s.vector(0), s.vector(0))
	}
	s.overRows(left, pointers, func(masked bool) { step(0, masked) })
	s.reduce(0, combine)
	leaveWith(scalar(0))
}

func (s *simd) emitDot() {
	begin("dot"+s.name, "func(n int, x, y *float64) float64", "returns xᵀy.")
	x, y := argument("x"), argument("y")
	s.fold([]reg.Register{x, y}, asm.VADDPD, func(i int, masked bool) {
		s.load(entry(x, i*s.lanes), valueRegister, masked)
		asm.VFMADD231PD(s.source(entry(y, i*s.lanes), masked), s.vector(valueRegister), s.vector(i))
	})
}

func (s *simd) emitMaxAbs() {
	begin("maxAbs"+s.name, "func(n int, x *float64) float64", "returns the largest magnitude in x, skipping NaNs.")
	x := argument("x")
	asm.VBROADCASTSD(s.tables.abs, s.vector(absRegister))
	s.fold([]reg.Register{x}, asm.VMAXPD, func(i int, masked bool) {
		s.load(entry(x, i*s.lanes), valueRegister, masked)
		raise(s.vector(i), s.vector(valueRegister), s.vector(absRegister))
	})
}

func (s *simd) emitAxpy() {
	begin("axpy"+s.name, "func(n int, alpha float64, x, y *float64)", "adds alpha·x to y.")
	x, y := argument("x"), argument("y")
	asm.VBROADCASTSD(address(asm.Param("alpha")), s.vector(0))
	s.overRows(argument("n"), []reg.Register{x, y}, func(masked bool) {
		s.load(entry(y, 0), sumRegister, masked)
		asm.VFMADD231PD(s.source(entry(x, 0), masked), s.vector(0), s.vector(sumRegister))
		s.store(sumRegister, entry(y, 0), masked)
	})
	leave()
}

func emitPrefetch() {
	begin("prefetchLines", "func(n int, x *float64)", "asks for the cache lines of x.")
	left, x := argument("n"), argument("x")
	sweep(left, lineBytes/entryBytes, []reg.Register{x}, func() { asm.PREFETCHT1(entry(x, 0)) })
	asm.RET()
}
