package kernel

import "math"

// Block is a matrix of order 2, by columns.
type Block [4]float64

// BlockPivot is a factorised diagonal block T·D·Tᵀ. It holds the lower triangle of D⁻¹, and T = [1 0; Shear 1].
type BlockPivot struct{ First, Off, Second, Shear float64 }

// BlockColumn says where the lists of one column of blocks begin. Those of the next column end them.
type BlockColumn struct {
	Start int32 // in Rows and Blocks
	Next  int32 // its first block that is not yet one of L
	Reach int32 // in Reach
}

// BlockLower is a sparse factorisation L·D·Lᵀ in blocks of order 2, so that one vector register holds
// a block. The assembly trusts its indices.
type BlockLower struct {
	Columns []BlockColumn // one more than Pivots
	Rows    []int32       // of the blocks under the diagonal, ascending in each column
	Reach   []int32       // the columns of the same blocks, row by row, but for those that a twin sees to
	// Blocks hold the matrix at first, L·D from the Update of their column, and L from that of their row.
	Blocks []Block
	Pivots []BlockPivot
	// Twins says that an even row's Update also serves the next row, from each column that has a block in both.
	// That halves the passes over the columns of a band.
	Twins bool

	// Lost is the lower triangle of what the last Update found to subtract from its block on the diagonal,
	// and Magnitude sums the magnitudes of those terms.
	Lost, Magnitude Block
	// These are the same for its twin, so far.
	lostAhead, magnitudeAhead Block
	// sums holds what the even and the odd columns lose, by rows.
	sums [2][]Block
}

// Begin precedes the first Update. scratch has a block for each column, or two with Twins.
func (f *BlockLower) Begin(scratch []Block) {
	columns := len(f.Pivots)
	clear(scratch)
	if f.sums = [2][]Block{scratch[:columns], scratch[:columns]}; f.Twins {
		f.sums[1] = scratch[columns:][:columns]
	}
	f.lostAhead, f.magnitudeAhead = Block{}, Block{}
}

// Update subtracts what the earlier columns give from column k, under the diagonal, and completes row k of L.
// It is called for each column in turn.
func (f *BlockLower) Update(k int) {
	_ = f.Columns[k+1]
	twin := -1
	if f.Twins && k&1 == 0 {
		twin = k + 1
	}
	updateBlocks(f, k, twin, f.sums[k&1], f.sums[1])
}

// Forward solves with the columns from begin to end of L.
func (f *BlockLower) Forward(y [][2]float64, begin, end int) {
	if _, _ = f.Pivots[begin:end], y[:len(f.Pivots)]; begin < end {
		forwardBlocks(f, y, begin, end)
	}
}

// Backward solves with the same rows of D·Lᵀ.
func (f *BlockLower) Backward(y [][2]float64, begin, end int) {
	if _, _ = f.Pivots[begin:end], y[:len(f.Pivots)]; begin < end {
		backwardBlocks(f, y, begin, end)
	}
}

func (f *BlockLower) updatePortable(k, twin int, sums, ahead []Block) {
	own := &f.Columns[k]
	f.Lost, f.Magnitude, f.lostAhead, f.magnitudeAhead = f.lostAhead, f.magnitudeAhead, Block{}, Block{}
	for _, j := range f.Reach[own.Reach:f.Columns[k+1].Reach] {
		f.completeNext(j, sums, &f.Lost, &f.Magnitude)
		if next := f.Columns[j].Next; next < f.Columns[j+1].Start && int(f.Rows[next]) == twin {
			f.completeNext(j, ahead, &f.lostAhead, &f.magnitudeAhead)
		}
	}
	own.Next = own.Start
	for p, end := own.Start, f.Columns[k+1].Start; p < end; p++ {
		w, sum := &f.Blocks[p], &sums[f.Rows[p]]
		w[0], w[1], w[2], w[3] = w[0]+sum[0], w[1]+sum[1], w[2]+sum[2], w[3]+sum[3]
		*sum = Block{}
	}
}

// completeNext makes the next block of column j one of L, and enters what the column of that row loses by it.
func (f *BlockLower) completeNext(j int32, sums []Block, d, s *Block) {
	c, pivot, end := &f.Columns[j], &f.Pivots[j], f.Columns[j+1].Start
	w := &f.Blocks[c.Next]
	c.Next++
	l0, l1 := w[0]*pivot.First+w[2]*pivot.Off, w[1]*pivot.First+w[3]*pivot.Off
	m0, m1 := w[0]*pivot.Off+w[2]*pivot.Second, w[1]*pivot.Off+w[3]*pivot.Second
	d[0], s[0] = d[0]+(w[0]*l0+w[2]*m0), s[0]+math.Abs(w[0]*l0)+math.Abs(w[2]*m0)
	d[1], s[1] = d[1]+(w[1]*l0+w[3]*m0), s[1]+math.Abs(w[1]*l0)+math.Abs(w[3]*m0)
	d[3], s[3] = d[3]+(w[1]*l1+w[3]*m1), s[3]+math.Abs(w[1]*l1)+math.Abs(w[3]*m1)
	w[0], w[1], w[2], w[3] = l0, l1, m0, m1
	rows := f.Rows[c.Next:end]
	below := f.Blocks[c.Next:][:len(rows)]
	for p, i := range rows {
		sum, a, b, c, d := &sums[i], below[p][0], below[p][1], below[p][2], below[p][3]
		sum[0], sum[1] = sum[0]-a*l0-c*m0, sum[1]-b*l0-d*m0
		sum[2], sum[3] = sum[2]-a*l1-c*m1, sum[3]-b*l1-d*m1
	}
}

func (f *BlockLower) forwardPortable(y [][2]float64, begin, end int) {
	rows, blocks, p := f.Rows, f.Blocks[:len(f.Rows)], int(f.Columns[begin].Start)
	for k := begin; k < end; k++ {
		u := y[k][0]
		v := y[k][1] - f.Pivots[k].Shear*u
		y[k][1] = v
		for last := int(f.Columns[k+1].Start); p < last; p++ {
			to, l := &y[rows[p]], &blocks[p]
			to[0], to[1] = to[0]-l[0]*u-l[2]*v, to[1]-l[1]*u-l[3]*v
		}
	}
}

// The nearest row, which was computed last, enters each sum last.
func (f *BlockLower) backwardPortable(y [][2]float64, begin, end int) {
	rows, blocks, p := f.Rows, f.Blocks[:len(f.Rows)], int(f.Columns[end].Start)-1
	for k := end - 1; k >= begin; k-- {
		own, pivot := &y[k], &f.Pivots[k]
		u, v := pivot.First*own[0]+pivot.Off*own[1], pivot.Off*own[0]+pivot.Second*own[1]
		for first := int(f.Columns[k].Start); p >= first; p-- {
			known, l := &y[rows[p]], &blocks[p]
			u, v = u-(l[0]*known[0]+l[1]*known[1]), v-(l[2]*known[0]+l[3]*known[1])
		}
		own[0], own[1] = u-pivot.Shear*v, v
	}
}
