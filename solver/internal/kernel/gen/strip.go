package main

import (
	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// triangleAt addresses entry (i, j) of a kernel.Triangle.
func triangleAt(t reg.Register, i, j int) operand.Mem { return entry(t, i+j*stripWidth) }

// emitFactorTriangle emits scalar code without loops, which both instruction
// sets share. Column j of L·D is parked in row j of t, above the diagonal.
func emitFactorTriangle(constants tables) {
	begin("factorTriangleFMA", "func(n int, a *float64, lda int, t, backup *float64) float64", "is FactorTriangle.")
	base, lda, t, backup := argument("a"), stride("lda"), argument("t"), argument("backup")
	value, inverse, largest := scalar(valueRegister), scalar(sumRegister), scalar(largestRegister)
	asm.VMOVSD(constants.abs, scalar(absRegister))
	asm.VMOVSD(constants.one, scalar(oneRegister))
	asm.VXORPD(largest, largest, largest)
	forWidth(func(n int) {
		a := newStrip(base, lda, n)
		for j := range n {
			for i := j; i < n; i++ {
				asm.VMOVSD(a.at(i, j), scalar(i))
				asm.VMOVSD(scalar(i), triangleAt(backup, i, j))
			}
			for l := range j {
				asm.VMOVSD(triangleAt(t, j, l), value)
				for i := j; i < n; i++ {
					asm.VFNMADD231SD(triangleAt(t, l, i), value, scalar(i))
				}
			}
			asm.VDIVSD(scalar(j), scalar(oneRegister), inverse)
			asm.VMOVSD(scalar(j), a.at(j, j))
			asm.VMOVSD(inverse, triangleAt(t, j, j))
			for i := j + 1; i < n; i++ {
				asm.VMOVSD(scalar(i), triangleAt(t, j, i))
				asm.VMULSD(inverse, scalar(i), value)
				asm.VMOVSD(value, triangleAt(t, i, j))
				asm.VMOVSD(value, a.at(i, j))
				raise(largest, value, scalar(absRegister))
			}
		}
		leaveWith(largest)
	})
}

func (s *simd) emitSolveStrip() {
	begin("solveStrip"+s.name, "func(m, n int, t, a *float64, lda int, backup *float64) float64", "is SolveStrip.")
	m, t, base, lda := argument("m"), argument("t"), argument("a"), stride("lda")
	backup, backupStride := argument("backup"), stride("m")
	asm.VBROADCASTSD(s.tables.abs, s.vector(absRegister))
	s.zero(largestRegister)
	forWidth(func(n int) {
		a := newStrip(base, lda, n)
		s.overRows(m, []reg.Register{base, backup}, func(masked bool) {
			for j := range n {
				s.load(a.at(0, j), j, masked)
			}
			saved := clone(backup)
			for j := range n {
				s.store(j, entry(saved, 0), masked)
				asm.ADDQ(backupStride, saved)
			}
			for j := range n {
				for i := j + 1; i < n; i++ {
					asm.VFNMADD231PD(s.broadcast(triangleAt(t, i, j)), s.vector(j), s.vector(i))
				}
				asm.VMULPD(s.broadcast(triangleAt(t, j, j)), s.vector(j), s.vector(j))
				s.store(j, a.at(0, j), masked)
				raise(s.vector(largestRegister), s.vector(j), s.vector(absRegister))
			}
		})
		s.reduce(largestRegister, asm.VMAXPD)
		leaveWith(scalar(largestRegister))
	})
}
