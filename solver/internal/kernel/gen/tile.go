package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A tile is tileVectors vectors high, and has as many columns as a vector has
// lanes: 12×4 fills the 16 registers of AVX2, and 24×8 takes 28 of AVX-512's 32.
const (
	tileVectors = 3
	// lookAhead is how many columns of A ahead a tile prefetches.
	lookAhead = 8
)

// forHeight specialises on the number of vectors that hold the argument rows,
// and masks the last of them.
func (s *simd) forHeight(body func(vectors int, last reg.Register)) {
	rows := argument("rows")
	specialise(rows, 1, tileVectors, s.lanes, func(vectors int) {
		if vectors > 1 {
			asm.SUBQ(constant((vectors-1)*s.lanes), rows)
		}
		s.setMask(rows)
		body(vectors, rows)
	})
}

func (s *simd) emitPack() {
	begin("pack"+s.name, "func(rows, depth int, alpha float64, diag, a *float64, lda int, packed *float64, ldp int)",
		"copies alpha·A·diag, at most a tile high, and pads its last vector.")
	depth, diag := argument("depth"), argument("diag")
	a, lda, packed, ldp := argument("a"), stride("lda"), argument("packed"), stride("ldp")
	alpha, scale := s.vector(sumRegister), s.vector(valueRegister)
	asm.VBROADCASTSD(address(asm.Param("alpha")), alpha)
	s.forHeight(func(vectors int, _ reg.Register) {
		repeat(depth, func() {
			asm.VMULPD(s.broadcast(entry(diag, 0)), alpha, scale)
			for v := range vectors {
				s.load(entry(a, v*s.lanes), v, v == vectors-1)
				asm.VMULPD(scale, s.vector(v), s.vector(v))
				s.store(v, entry(packed, v*s.lanes), false)
			}
			// The hardware does not foresee the slivers below this one.
			size := vectors * s.lanes * entryBytes
			for offset := 0; offset < size; offset += lineBytes {
				asm.PREFETCHT1(operand.Mem{Base: a, Disp: size + lineBytes + offset})
			}
			asm.ADDQ(constant(entryBytes), diag)
			asm.ADDQ(lda, a)
			asm.ADDQ(ldp, packed)
		})
		leave()
	})
}

// tile holds the arguments of the tile kernel, and the shape of one variant.
type tile struct {
	*simd
	columns, depth, a, lda, b, c, ldc reg.Register

	vectors, width int
	masked         bool
}

func (s *simd) emitTile() {
	begin("tile"+s.name,
		"func(rows, columns, depth int, a *float64, lda int, b, c *float64, ldc int, overwrite bool)",
		"is tile.multiply.")
	t := tile{
		simd: s, columns: argument("columns"), depth: argument("depth"),
		a: argument("a"), lda: stride("lda"), b: argument("b"), c: argument("c"), ldc: stride("ldc"),
	}
	widths := func() {
		specialise(t.columns, 1, 2, s.lanes/2, func(halves int) {
			t.width = halves * s.lanes / 2
			t.prefetchC()
			t.accumulate()
			when(argument("overwrite"), 0, asm.JEQ, func() { t.finish(s.store) })
			t.finish(s.addTo)
		})
	}
	s.forHeight(func(vectors int, last reg.Register) {
		t.vectors, t.masked = vectors, false
		// Masks are slow in AVX2, so whole vectors have variants of their own.
		if !s.wide() || vectors == tileVectors {
			when(last, s.lanes, asm.JNE, widths)
		}
		t.masked = true
		widths()
	})
}

// sum is the register for vector v of column j. The first registers hold A.
func (t *tile) sum(v, j int) int { return tileVectors + v + j*tileVectors }

func (t *tile) isMasked(v int) bool { return t.masked && v == t.vectors-1 }

func (t *tile) prefetchC() {
	column, size := clone(t.c), t.vectors*t.lanes*entryBytes
	repeat(clone(t.columns), func() {
		for offset := 0; offset < size; offset += lineBytes {
			asm.PREFETCHT0(operand.Mem{Base: column, Disp: offset})
		}
		asm.PREFETCHT0(operand.Mem{Base: column, Disp: size - entryBytes})
		asm.ADDQ(t.ldc, column)
	})
}

func (t *tile) accumulate() {
	for j := range t.width {
		for v := range t.vectors {
			t.zero(t.sum(v, j))
		}
	}
	factor := t.vector(t.sum(0, t.lanes))
	repeat(t.depth, func() {
		for v := range t.vectors {
			t.load(entry(t.a, v*t.lanes), v, t.isMasked(v))
		}
		for offset := 0; offset < t.vectors*t.lanes*entryBytes; offset += lineBytes {
			asm.PREFETCHT0(operand.Mem{Base: t.a, Index: t.lda, Scale: lookAhead, Disp: offset})
		}
		for j := range t.width {
			asm.VBROADCASTSD(entry(t.b, j), factor)
			for v := range t.vectors {
				asm.VFMADD231PD(t.vector(v), factor, t.vector(t.sum(v, j)))
			}
		}
		asm.ADDQ(t.lda, t.a)
		asm.ADDQ(constant(t.lanes*entryBytes), t.b)
	})
}

// finish writes the columns that exist, and ends the function.
func (t *tile) finish(write func(i int, to operand.Mem, masked bool)) {
	done := newLabel("done")
	for j := range t.width {
		if j > 0 {
			asm.DECQ(t.columns)
			asm.JZ(done)
			asm.ADDQ(t.ldc, t.c)
		}
		for v := range t.vectors {
			write(t.sum(v, j), entry(t.c, v*t.lanes), t.isMasked(v))
		}
	}
	place(done)
	leave()
}
