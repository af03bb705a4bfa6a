package kernel

import "malm/solver/internal/team"

const (
	// Depth is how many terms of each sum a product adds up in registers. A
	// packed sliver of B this deep stays in the L1 cache.
	Depth = 256
	// blockRows is the height of a packed block of A, which stays in the L2
	// cache. It is a multiple of the height of every tile.
	blockRows = 192
	// blockColumns bounds the packed copy of B to 0.75 MiB.
	blockColumns = 384
	// Packing A pays only if it is reused for more than packColumns columns, and
	// if its columns span more than packSpan entries of memory.
	packColumns = 32
	packSpan    = 16384
	// pollWork is the number of multiplications between polls: about a
	// millisecond in assembly, and ten without.
	pollWork = 1 << 24
)

// Product describes C += Alpha·A·D·Bᵀ, where C is M×N, A is M×K, B is N×K and D
// is symmetric and tridiagonal. The bits of an entry of C do not depend on how C
// is cut into smaller products.
type Product struct {
	M, N, K       int
	Alpha         float64
	A, B, C       []float64
	LDA, LDB, LDC int
	// Diag is the diagonal of D, and Sub[l] is D(l+1, l). A nil Diag stands for
	// ones, and a nil Sub for zeros.
	Diag, Sub []float64
	// Lower asks only for the entries C(i, j) with i ≥ j. Those above the
	// diagonal are then scratch space, and may change.
	Lower bool
	// Packed says, with Lower, that C is the beginning of a packed triangle of order M = LDC.
	Packed bool
	// Overwrite treats C as zero on entry, whatever it holds.
	Overwrite bool
}

// Workspace holds the packing buffers of one thread. The zero value is ready,
// and grows to what its products need, about 1.2 MiB at most.
type Workspace struct {
	a, b []float64

	team   *team.Team
	worker int
	work   int // multiplications since the last poll
}

// Watch makes later products poll t as the given worker. Once t is interrupted
// they return early, and leave C undefined.
func (w *Workspace) Watch(t *team.Team, worker int) { w.team, w.worker = t, worker }

// interrupted counts work that is about to be done, and polls if it is time.
func (w *Workspace) interrupted(work int) bool {
	if w.work += work; w.work >= pollWork {
		w.work = 0
		return w.team.Poll(w.worker)
	}
	return false
}

// Multiply carries out the product.
func (w *Workspace) Multiply(p *Product) {
	if p.M <= 0 || p.N <= 0 {
		return
	}
	last, _, top := p.column(p.N - 1)
	checkShape(last, p.M-top, 1, 0)
	if p.K <= 0 {
		for j := 0; p.Overwrite && j < p.N; j++ {
			column, _, top := p.column(j)
			clear(column[:p.M-top])
		}
		return
	}
	checkShape(p.A, p.M, p.K, p.LDA)
	checkShape(p.B, p.N, p.K, p.LDB)
	for l := 0; l < p.K; l += Depth {
		for j := 0; j < p.N; j += blockColumns {
			if w.team.Err() != nil {
				return
			}
			w.multiplyColumns(p, span{j, min(j+blockColumns, p.N)}, span{l, min(l+Depth, p.K)})
		}
	}
}

// column returns C from row top of column j on, with the leading dimension that it has there.
func (p *Product) column(j int) (c []float64, ld, top int) {
	if !p.Packed {
		return p.C[j*p.LDC:], p.LDC, 0
	}
	c, ld, _ = (&Lower{Data: p.C, LD: p.M, Packed: true}).Corner(j)
	return c, ld, j
}

// span is the range of indices from begin up to, but without, end.
type span struct{ begin, end int }

func (s span) size() int { return s.end - s.begin }

// multiplyColumns adds some terms of the product to some columns of C.
func (w *Workspace) multiplyColumns(p *Product, columns, terms span) {
	height, width := tileShape()
	depth := terms.size()
	b := w.packB(p, columns, terms)
	packed := columns.size() > packColumns && depth*p.LDA > packSpan
	t := tile{depth: depth, overwrite: p.Overwrite && terms.begin == 0}
	first := 0
	if p.Lower {
		first = columns.begin
	}
	for top := first; top < p.M; top += blockRows {
		bottom := min(top+blockRows, p.M)
		if w.interrupted((bottom - top) * columns.size() * depth) {
			return
		}
		// Row top+i of A begins at a[i*rowStep] when i is a multiple of height.
		a, rowStep := p.A[top+terms.begin*p.LDA:], 1
		t.lda = p.LDA
		if packed {
			a, rowStep, t.lda = w.packA(a, p.LDA, bottom-top, depth), depth, height
		}
		start := top // of the first tile that reaches the diagonal
		for j := columns.begin; j < columns.end && (j < bottom || !p.Lower); j += width {
			t.b = b[(j-columns.begin)*depth:]
			c, ldc, firstRow := p.column(j)
			t.columns, t.ldc = min(width, columns.end-j), ldc
			switch {
			case p.Lower && !packed:
				start = max(start, j)
			case p.Lower && j >= start+height:
				start += height
			}
			for i := start; i < bottom; i += height {
				skip := 0
				if p.Lower && j > i {
					skip = j - i
				}
				t.rows = min(height, bottom-i) - skip
				t.a, t.c = a[(i-top)*rowStep+skip:], c[i+skip-firstRow:]
				t.multiply()
			}
		}
	}
}

// tile is the product C += A·Bᵀ of a size that fits in registers. B is packed.
type tile struct {
	rows, columns, depth int
	a, b, c              []float64
	lda, ldc             int
	overwrite            bool
}
