package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// combination is y ± A·w for n columns of A, with w(j) broadcast in register j.
// It rounds as a tile does: the products are summed from zero, then added to y.
type combination struct {
	n          int
	a          strip
	y          reg.Register
	accumulate func(...operand.Op)
	overwrite  bool
}

func (s *simd) combineColumns(rows reg.Register, c combination) {
	s.overRows(rows, []reg.Register{c.a.base, c.y}, func(masked bool) {
		s.zero(sumRegister)
		for j := range c.n {
			c.accumulate(s.source(c.a.at(0, j), masked), s.vector(j), s.vector(sumRegister))
		}
		if c.overwrite {
			s.store(sumRegister, entry(c.y, 0), masked)
		} else {
			s.addTo(sumRegister, entry(c.y, 0), masked)
		}
	})
}

// dotColumns leaves the product of column j with x in the first lane of register j.
func (s *simd) dotColumns(rows reg.Register, n int, a strip, x reg.Register) {
	for j := range n {
		s.zero(j)
	}
	s.overRows(rows, []reg.Register{a.base, x}, func(masked bool) {
		s.load(entry(x, 0), valueRegister, masked)
		for j := range n {
			asm.VFMADD231PD(s.source(a.at(0, j), masked), s.vector(valueRegister), s.vector(j))
		}
	})
	for j := range n {
		s.reduce(j, asm.VADDPD)
	}
}

const gemvSignature = "func(m, n int, alpha float64, a *float64, lda int, x, y *float64)"

func (s *simd) emitGemv() {
	begin("gemv"+s.name, gemvSignature, "adds alpha·A·x to y, for n ≤ StripWidth.")
	m, a, lda, x, y := argument("m"), argument("a"), stride("lda"), argument("x"), argument("y")
	asm.VBROADCASTSD(address(asm.Param("alpha")), s.vector(valueRegister))
	forWidth(func(n int) {
		for j := range n {
			asm.VMULPD(s.broadcast(entry(x, j)), s.vector(valueRegister), s.vector(j))
		}
		s.combineColumns(m, combination{n: n, a: newStrip(a, lda, n), y: y, accumulate: asm.VFMADD231PD})
		leave()
	})
}

func (s *simd) emitGemvT() {
	begin("gemvT"+s.name, gemvSignature, "adds alpha·Aᵀ·x to y, for n ≤ StripWidth.")
	m, a, lda, x, y := argument("m"), argument("a"), stride("lda"), argument("x"), argument("y")
	forWidth(func(n int) {
		s.dotColumns(m, n, newStrip(a, lda, n), x)
		asm.VMOVSD(address(asm.Param("alpha")), scalar(valueRegister))
		for j := range n {
			asm.VFMADD213SD(entry(y, j), scalar(valueRegister), scalar(j))
			asm.VMOVSD(scalar(j), entry(y, j))
		}
		leave()
	})
}

const substituteSignature = "func(m, n int, l *float64, ld int, x *float64)"

// skipRows moves the pointers past the first n of the rows.
func skipRows(n int, rows reg.Register, pointers ...reg.Register) {
	asm.SUBQ(constant(n), rows)
	for _, p := range pointers {
		asm.ADDQ(constant(n*entryBytes), p)
	}
}

func (s *simd) emitForwardStrip() {
	begin("forwardStrip"+s.name, substituteSignature, "is ForwardStrip for x of length m.")
	m, base, ld, x := argument("m"), argument("l"), stride("ld"), argument("x")
	forWidth(func(n int) {
		l := newStrip(base, ld, n)
		for j := range n {
			asm.VMOVSD(entry(x, j), scalar(j))
		}
		for j := range n {
			for i := j + 1; i < n; i++ {
				asm.VFNMADD231SD(l.at(i, j), scalar(j), scalar(i))
			}
			asm.VMOVSD(scalar(j), entry(x, j))
			asm.VBROADCASTSD(scalar(j), s.vector(j))
		}
		skipRows(n, m, base, x)
		s.combineColumns(m, combination{n: n, a: l, y: x, accumulate: asm.VFNMADD231PD})
		leave()
	})
}

func (s *simd) emitBackwardStrip() {
	begin("backwardStrip"+s.name, substituteSignature, "is BackwardStrip for x of length m.")
	m, base, ld, x := argument("m"), argument("l"), stride("ld"), argument("x")
	forWidth(func(n int) {
		l := newStrip(base, ld, n)
		below, rest := l.fork(), clone(x)
		skipRows(n, m, below.base, rest)
		s.dotColumns(m, n, below, rest)
		for j := range n {
			asm.VMOVSD(entry(x, j), scalar(valueRegister))
			asm.VSUBSD(scalar(j), scalar(valueRegister), scalar(j))
		}
		for i := n - 1; i >= 0; i-- {
			asm.VMOVSD(scalar(i), entry(x, i))
			for j := i - 1; j >= 0; j-- {
				asm.VFNMADD231SD(l.at(i, j), scalar(i), scalar(j))
			}
		}
		leave()
	})
}

func (s *simd) emitUpdateLower() {
	begin("updateLower"+s.name,
		"func(m, columns, n int, diag, a *float64, lda int, c *float64, ldc int, overwrite bool)",
		"is UpdateLower for A with n columns.")
	m, columns, diag := argument("m"), argument("columns"), argument("diag")
	base, lda, c := argument("a"), stride("lda"), argument("c")
	variants := func(overwrite bool) {
		forWidth(func(n int) {
			a := newStrip(base, lda, n)
			repeat(columns, func() {
				for j := range n {
					asm.VBROADCASTSD(a.at(0, j), s.vector(j))
					asm.VMULPD(s.broadcast(entry(diag, j)), s.vector(j), s.vector(j))
				}
				s.combineColumns(clone(m), combination{n, a.fork(), clone(c), asm.VFNMADD231PD, overwrite})
				skipRows(1, m, base)
				asm.LEAQ(operand.Mem{Base: c, Index: argument("ldc"), Scale: entryBytes, Disp: entryBytes}, c)
			})
			leave()
		})
	}
	when(argument("overwrite"), 0, asm.JEQ, func() { variants(true) })
	variants(false)
}

func (s *simd) emitAddSquares() {
	begin("addSquares"+s.name, "func(m, n int, weights, a *float64, lda int, y *float64)", "is AddSquares for n weights.")
	m, weights, base, lda, y := argument("m"), argument("weights"), argument("a"), stride("lda"), argument("y")
	forWidth(func(n int) {
		a := newStrip(base, lda, n)
		for j := range n {
			asm.VBROADCASTSD(entry(weights, j), s.vector(j))
		}
		s.overRows(m, []reg.Register{base, y}, func(masked bool) {
			s.load(entry(y, 0), sumRegister, masked)
			for j := range n {
				s.load(a.at(0, j), valueRegister, masked)
				asm.VMULPD(s.vector(valueRegister), s.vector(j), s.vector(spareRegister))
				asm.VFMADD231PD(s.vector(valueRegister), s.vector(spareRegister), s.vector(sumRegister))
			}
			s.store(sumRegister, entry(y, 0), masked)
		})
		leave()
	})
}

func (s *simd) emitAddColumns() {
	begin("addColumns"+s.name, "func(m, n int, a *float64, lda int, places *int32, c *float64, ldc int)",
		"adds column j of A to column places[j] − places[0] of C.")
	m, n, a, lda := argument("m"), argument("n"), argument("a"), stride("lda")
	places, c, ldc := argument("places"), argument("c"), stride("ldc")
	offset := func() reg.Register {
		r := asm.GP64()
		asm.MOVLQSX(operand.Mem{Base: places}, r)
		asm.IMULQ(ldc, r)
		return r
	}
	asm.SUBQ(offset(), c)
	rest := clone(m)
	asm.ANDQ(constant(s.lanes-1), rest)
	s.setMask(rest)
	repeat(n, func() {
		from, to, left := clone(a), offset(), clone(m)
		asm.ADDQ(c, to)
		add := func(masked bool) {
			s.load(entry(from, 0), sumRegister, masked)
			s.addTo(sumRegister, entry(to, 0), masked)
		}
		sweep(left, s.lanes, []reg.Register{from, to}, func() { add(false) })
		when(left, 0, asm.JEQ, func() { add(true) })
		asm.ADDQ(lda, a)
		asm.ADDQ(constant(4), places)
	})
	leave()
}
