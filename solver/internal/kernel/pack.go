package kernel

import "unsafe"

// lineEntries is the number of entries in a cache line.
const lineEntries = 8

// Reserve makes sure that no product with M, N ≤ order and K ≤ depth allocates.
func (w *Workspace) Reserve(order, depth int) {
	height, width := tileShape()
	depth = min(depth, Depth)
	reserve(&w.a, (min(order, blockRows)+height)*depth, (blockRows+height)*Depth)
	reserve(&w.b, (min(order, blockColumns)+width)*depth, (blockColumns+width)*Depth)
}

// packA copies a block of A into slivers as high as a tile.
func (w *Workspace) packA(a []float64, lda, rows, depth int) []float64 {
	height, _ := tileShape()
	packed := reserve(&w.a, (rows+height)*depth, (blockRows+height)*Depth)
	packSlivers(height, rows, 1, ones[:depth], a, lda, packed)
	return packed
}

// packB copies a block of Alpha·B·D into slivers as wide as a tile, padded with zeros.
func (w *Workspace) packB(p *Product, rows, terms span) []float64 {
	_, width := tileShape()
	depth := terms.size()
	packed := reserve(&w.b, (rows.size()+width)*depth, (blockColumns+width)*Depth)
	diag := ones[:depth]
	if p.Diag != nil {
		diag = p.Diag[terms.begin:terms.end]
	}
	packSlivers(width, rows.size(), p.Alpha, diag, p.B[rows.begin+terms.begin*p.LDB:], p.LDB, packed)
	if p.Sub == nil {
		return packed
	}
	addColumn := func(to, from int, factor float64) {
		source := p.B[from*p.LDB:][rows.begin:rows.end]
		for j := 0; j < len(source); j += width {
			target := packed[j*depth+(to-terms.begin)*width:][:width]
			for i, v := range source[j:min(j+width, len(source))] {
				target[i] += factor * v
			}
		}
	}
	for l := terms.begin; l < terms.end; l++ {
		if l > 0 && p.Sub[l-1] != 0 {
			addColumn(l, l-1, p.Alpha*p.Sub[l-1])
		}
		if l+1 < p.K && p.Sub[l] != 0 {
			addColumn(l, l+1, p.Alpha*p.Sub[l])
		}
	}
	return packed
}

// packSlivers copies alpha·A·diag into slivers with the given number of rows.
func packSlivers(sliver, rows int, alpha float64, diag, a []float64, lda int, packed []float64) {
	for top := 0; top < rows; top += sliver {
		pack(min(sliver, rows-top), alpha, diag, a[top:], lda, packed[top*len(diag):], sliver)
	}
}

// ones is the diagonal of the identity.
var ones = func() (d [Depth]float64) {
	for i := range d {
		d[i] = 1
	}
	return d
}()

// A buffer that outgrows modestEntries gets the most that any product needs, so that it leaves no trail
// of dead copies. The part that is never used takes no memory.
const modestEntries = 1 << 12

// reserve returns n ≤ most entries of a buffer that begins on a cache line.
func reserve(buffer *[]float64, n, most int) []float64 {
	if len(*buffer) < n {
		if n <= modestEntries {
			most = n + n/2
		}
		fresh := make([]float64, most+lineEntries)
		entry := uintptr(unsafe.Pointer(&fresh[0])) / unsafe.Sizeof(fresh[0])
		*buffer = fresh[-entry%lineEntries:]
	}
	return (*buffer)[:n]
}
