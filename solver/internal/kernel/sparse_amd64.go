//go:build amd64 && !noasm

package kernel

// The sparse kernels work on two or four entries at a time, so AVX-512 has nothing to add.

func updateBlocks(f *BlockLower, k, twin int, own, ahead []Block) {
	if active == portable {
		f.updatePortable(k, twin, own, ahead)
		return
	}
	updateBlocksAVX2(f, k, twin, &own[0], &ahead[0])
}

//go:noescape
func updateBlocksAVX2(f *BlockLower, k, twin int, own, ahead *Block)

func forwardBlocks(f *BlockLower, y [][2]float64, begin, end int) {
	if active == portable {
		f.forwardPortable(y, begin, end)
		return
	}
	forwardBlocksAVX2(f, y, begin, end)
}

//go:noescape
func forwardBlocksAVX2(f *BlockLower, y [][2]float64, begin, end int)

func backwardBlocks(f *BlockLower, y [][2]float64, begin, end int) {
	if active == portable {
		f.backwardPortable(y, begin, end)
		return
	}
	backwardBlocksAVX2(f, y, begin, end)
}

//go:noescape
func backwardBlocksAVX2(f *BlockLower, y [][2]float64, begin, end int)

func startTallies(rows []Tally, x, rhs, diagonal []float64, sign, floor float64) {
	if active == portable {
		startTalliesPortable(rows, x, rhs, diagonal, sign, floor)
		return
	}
	startTalliesAVX2(rows, x, rhs, diagonal, sign, floor)
}

//go:noescape
func startTalliesAVX2(rows []Tally, x, rhs, diagonal []float64, sign, floor float64)

func tallySparse(all, rows []Tally, start, index []int32, values []float64) {
	if active == portable {
		tallySparsePortable(all, rows, start, index, values)
		return
	}
	tallySparseAVX2(all, rows, start, index, values)
}

//go:noescape
func tallySparseAVX2(all, rows []Tally, start, index []int32, values []float64)

func subtractRows(high, low, size []float64, start, index []int32, values, y []float64) {
	if active == portable {
		subtractRowsPortable(high, low, size, start, index, values, y)
		return
	}
	subtractRowsAVX2(high, low, size, start, index, values, y)
}

//go:noescape
func subtractRowsAVX2(high, low, size []float64, start, index []int32, values, y []float64)
