//go:build !amd64 || noasm

package kernel

func updateBlocks(f *BlockLower, k, twin int, own, ahead []Block) {
	f.updatePortable(k, twin, own, ahead)
}

func forwardBlocks(f *BlockLower, y [][2]float64, begin, end int) {
	f.forwardPortable(y, begin, end)
}

func backwardBlocks(f *BlockLower, y [][2]float64, begin, end int) {
	f.backwardPortable(y, begin, end)
}

func startTallies(rows []Tally, x, rhs, diagonal []float64, sign, floor float64) {
	startTalliesPortable(rows, x, rhs, diagonal, sign, floor)
}

func tallySparse(all, rows []Tally, start, index []int32, values []float64) {
	tallySparsePortable(all, rows, start, index, values)
}

func subtractRows(high, low, size []float64, start, index []int32, values, y []float64) {
	subtractRowsPortable(high, low, size, start, index, values, y)
}
