package main

import (
	"fmt"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	entryBytes = 8
	lineBytes  = 64
	// stripWidth is kernel.StripWidth.
	stripWidth = 8
)

// labels counts the labels of the current function.
var labels int

func begin(name, signature, doc string) {
	labels = 0
	asm.TEXT(name, asm.NOSPLIT, signature)
	asm.Pragma("noescape")
	asm.Doc(name + " " + doc)
}

func leave() {
	asm.VZEROUPPER()
	asm.RET()
}

func leaveWith(result reg.Register) {
	asm.VMOVSD(result, address(asm.ReturnIndex(0)))
	leave()
}

func newLabel(purpose string) operand.LabelRef {
	labels++
	return operand.LabelRef(fmt.Sprint(purpose, labels))
}

func place(label operand.LabelRef) { asm.Label(string(label)) }

func constant(n int) operand.Op { return operand.I32(n) }

// argument loads an integer or a pointer.
func argument(name string) reg.Register { return asm.Load(asm.Param(name), asm.GP64()) }

// stride loads a leading dimension, in bytes.
func stride(name string) reg.Register {
	r := argument(name)
	asm.SHLQ(operand.U8(3), r)
	return r
}

func clone(r reg.Register) reg.Register {
	c := asm.GP64()
	asm.MOVQ(r, c)
	return c
}

func entry(base reg.Register, i int) operand.Mem {
	return operand.Mem{Base: base, Disp: i * entryBytes}
}

// when emits body, which runs unless skip jumps after comparing value with bound.
func when(value reg.Register, bound int, skip func(operand.Op), body func()) {
	after := newLabel("after")
	asm.CMPQ(value, constant(bound))
	skip(after)
	body()
	place(after)
}

// repeat runs body count ≥ 1 times, and leaves count at zero.
func repeat(count reg.Register, body func()) {
	top := newLabel("loop")
	place(top)
	body()
	asm.DECQ(count)
	asm.JNZ(top)
}

// sweep runs body for each whole step that is left, and moves the pointers on.
func sweep(left reg.Register, step int, pointers []reg.Register, body func()) {
	when(left, step, asm.JLT, func() {
		top := newLabel("loop")
		place(top)
		body()
		for _, p := range pointers {
			asm.ADDQ(constant(step*entryBytes), p)
		}
		asm.SUBQ(constant(step), left)
		asm.CMPQ(left, constant(step))
		asm.JGE(top)
	})
}

// specialise emits body(n) for n from low to high, and runs the first for which
// value ≤ n·unit. Each body must end the function.
func specialise(value reg.Register, low, high, unit int, body func(n int)) {
	if low == high {
		body(low)
		return
	}
	middle := (low + high) / 2
	when(value, middle*unit, asm.JGT, func() { specialise(value, low, middle, unit, body) })
	specialise(value, middle+1, high, unit, body)
}

// forWidth specialises on the argument n, the number of columns in a strip.
func forWidth(body func(n int)) { specialise(argument("n"), 1, stripWidth, 1, body) }

// strip addresses up to stripWidth columns from one moving pointer.
type strip struct {
	base      reg.Register
	multiples map[int]reg.Register // the odd multiples of the stride
}

func newStrip(base, ld reg.Register, columns int) strip {
	s := strip{base, map[int]reg.Register{1: ld}}
	for j := 3; j < columns; j += 2 {
		s.multiples[j] = asm.GP64()
		asm.LEAQ(operand.Mem{Base: s.multiples[j-2], Index: ld, Scale: 2}, s.multiples[j])
	}
	return s
}

// fork returns the same columns with a pointer of their own.
func (s strip) fork() strip { return strip{clone(s.base), s.multiples} }

func (s strip) at(i, j int) operand.Mem {
	m := entry(s.base, i)
	if j > 0 {
		scale := j & -j
		m.Index, m.Scale = s.multiples[j/scale], uint8(scale)
	}
	return m
}
