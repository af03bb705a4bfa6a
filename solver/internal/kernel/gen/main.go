// Command gen writes the assembly of package kernel. Each kernel is described
// once, and emitted for AVX2+FMA and for AVX-512.
//
// In the emitted functions every count is positive, leading dimensions are in
// entries, and nothing outside the stated shape is read or written. The Go
// wrappers check the shapes.
package main

import asm "github.com/mmcloughlin/avo/build"

func main() {
	asm.ConstraintExpr("amd64,!noasm")
	tables := emitTables()
	emitFactorTriangle(tables)
	emitPrefetch()
	avx2 := &simd{name: "AVX2", lanes: 4, tables: tables}
	avx2.emitAddRowProducts() // its columns are too short to fill wider vectors
	for _, s := range []*simd{avx2, {name: "AVX512", lanes: 8, tables: tables}} {
		s.emitDot()
		s.emitAxpy()
		s.emitMaxAbs()
		s.emitGemv()
		s.emitGemvT()
		s.emitForwardStrip()
		s.emitBackwardStrip()
		s.emitSolveStrip()
		s.emitUpdateLower()
		s.emitAddSquares()
		s.emitBothWays()
		s.emitAddColumns()
		s.emitPack()
		s.emitTile()
	}
	asm.Generate()
}
