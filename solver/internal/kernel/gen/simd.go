package main

import (
	"math"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/gotypes"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// Vector registers are assigned by hand. A strip takes the first stripWidth.
const (
	sumRegister = stripWidth + iota
	valueRegister
	largestRegister
	absRegister
	oneRegister
	// spareRegister is overwritten by the helpers in this file.
	spareRegister = 15
)

// tables holds the constants in memory.
type tables struct {
	masks operand.Mem // four lanes of ones, then four of zeros
	abs   operand.Mem // all bits but the sign
	one   operand.Mem
}

func emitTables() tables {
	t := tables{masks: asm.GLOBL("masks", asm.RODATA|asm.NOPTR)}
	for lane := range 8 {
		bits := uint64(0)
		if lane < 4 {
			bits = math.MaxUint64
		}
		asm.DATA(lane*entryBytes, operand.U64(bits))
	}
	t.abs = asm.ConstData("abs", operand.U64(math.MaxInt64))
	t.one = asm.ConstData("one", operand.F64(1))
	return t
}

// simd hides the differences between the two instruction sets.
type simd struct {
	name   string
	lanes  int
	tables tables
	mask   operand.Mem // AVX2 keeps its mask in memory, for want of registers
}

func address(c gotypes.Component) operand.Mem {
	basic, err := c.Resolve()
	if err != nil {
		panic(err)
	}
	return basic.Addr
}

func register(spec reg.Spec, i int) reg.Register { return reg.Vector.Lookup(reg.Index(i), spec) }

func scalar(i int) reg.Register { return register(reg.S128, i) }

func (s *simd) wide() bool { return s.lanes == 8 }

func (s *simd) vector(i int) reg.Register {
	if s.wide() {
		return register(reg.S512, i)
	}
	return register(reg.S256, i)
}

func (s *simd) zero(i int) { asm.VXORPD(s.vector(i), s.vector(i), s.vector(i)) }

// setMask makes masked loads and stores touch only the first count lanes.
func (s *simd) setMask(count reg.Register) {
	r := asm.GP64()
	if s.wide() {
		asm.MOVQ(constant(-1), r)
		asm.BZHIQ(count, r, r)
		asm.KMOVW(r.As32(), reg.K1)
		return
	}
	asm.LEAQ(s.tables.masks.Offset(s.lanes*entryBytes), r)
	back := clone(count)
	asm.SHLQ(operand.U8(3), back)
	asm.SUBQ(back, r)
	s.mask = operand.Mem{Base: r}
}

// load fills register i from memory. Lanes outside the mask become zero.
func (s *simd) load(from operand.Mem, i int, masked bool) {
	to := s.vector(i)
	switch {
	case !masked:
		asm.VMOVUPD(from, to)
	case s.wide():
		asm.VMOVUPD_Z(from, reg.K1, to)
	default:
		asm.VMOVUPD(s.mask, to)
		asm.VMASKMOVPD(from, to, to)
	}
}

func (s *simd) store(i int, to operand.Mem, masked bool) {
	switch {
	case !masked:
		asm.VMOVUPD(s.vector(i), to)
	case s.wide():
		asm.VMOVUPD(s.vector(i), reg.K1, to)
	default:
		asm.VMOVUPD(s.mask, s.vector(spareRegister))
		asm.VMASKMOVPD(s.vector(i), s.vector(spareRegister), to)
	}
}

// source returns an operand for a vector in memory.
func (s *simd) source(from operand.Mem, masked bool) operand.Op {
	if !masked {
		return from
	}
	s.load(from, spareRegister, true)
	return s.vector(spareRegister)
}

// broadcast returns a register with one entry in every lane.
func (s *simd) broadcast(from operand.Mem) reg.Register {
	asm.VBROADCASTSD(from, s.vector(spareRegister))
	return s.vector(spareRegister)
}

// addTo adds register i, which it overwrites, to memory.
func (s *simd) addTo(i int, to operand.Mem, masked bool) {
	if masked && s.wide() {
		// This form leaves the spare register alone, in which a wide tile has a sum.
		asm.VADDPD(to, s.vector(i), reg.K1, s.vector(i))
	} else {
		asm.VADDPD(s.source(to, masked), s.vector(i), s.vector(i))
	}
	s.store(i, to, masked)
}

// overRows runs body on each vector of a column with left ≥ 0 entries.
func (s *simd) overRows(left reg.Register, pointers []reg.Register, body func(masked bool)) {
	sweep(left, s.lanes, pointers, func() { body(false) })
	when(left, 0, asm.JEQ, func() {
		s.setMask(left)
		body(true)
	})
}

// reduce combines the lanes of register i into its first.
func (s *simd) reduce(i int, combine func(...operand.Op)) {
	half, spareHalf := register(reg.S256, i), register(reg.S256, spareRegister)
	if s.wide() {
		asm.VEXTRACTF64X4(operand.U8(1), s.vector(i), spareHalf)
		combine(spareHalf, half, half)
	}
	asm.VEXTRACTF128(operand.U8(1), half, scalar(spareRegister))
	combine(scalar(spareRegister), scalar(i), scalar(i))
	asm.VUNPCKHPD(scalar(i), scalar(i), scalar(spareRegister))
	combine(scalar(spareRegister), scalar(i), scalar(i))
}

// raise sets largest to max(largest, |value|). VMAXPD returns the operand that
// Go writes first if either is NaN, so NaNs in value are skipped.
func raise(largest, value, abs reg.Register) {
	asm.VANDPD(abs, value, value)
	asm.VMAXPD(largest, value, largest)
}
