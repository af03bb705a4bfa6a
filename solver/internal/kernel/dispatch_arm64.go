//go:build arm64 && !noasm

package kernel

// The NEON tile has 24 vectors of sums, which with their operands fit in 32 registers.
const (
	neonHeight = 8
	neonWidth  = 6
)

// Every arm64 processor that Go runs on has NEON.
func bestSupported() instructionSet { return neon }

func tileShape() (height, width int) {
	if active == portable {
		return portableHeight, portableWidth
	}
	return neonHeight, neonWidth
}

func dot(x, y []float64) float64 {
	if active == portable {
		return dotPortable(x, y)
	}
	return dotNEON(len(x), &x[0], &y[0])
}

func axpy(alpha float64, x, y []float64) {
	if active == portable {
		axpyPortable(alpha, x, y)
		return
	}
	axpyNEON(len(x), alpha, &x[0], &y[0])
}

func maxAbs(x []float64) float64 {
	if active == portable {
		return maxAbsPortable(x)
	}
	return maxAbsNEON(len(x), &x[0])
}

func gemv(alpha float64, a []float64, lda int, x, y []float64) {
	if active == portable {
		gemvPortable(alpha, a, lda, x, y)
		return
	}
	gemvNEON(len(y), len(x), alpha, &a[0], lda, &x[0], &y[0])
}

func addColumns(m int, a []float64, lda int, places []int32, c []float64, ldc int) {
	if active == portable {
		addColumnsPortable(m, a, lda, places, c, ldc)
		return
	}
	addColumnsNEON(m, len(places), &a[0], lda, &places[0], &c[0], ldc)
}

func pack(rows int, alpha float64, diag, a []float64, lda int, packed []float64, ldp int) {
	if active == portable {
		packPortable(rows, alpha, diag, a, lda, packed, ldp)
		return
	}
	packNEON(rows, len(diag), alpha, &diag[0], &a[0], lda, &packed[0], ldp)
}

func (t *tile) multiply() {
	switch {
	case active == portable:
		t.multiplyPortable()
	case t.rows == neonHeight:
		tile8NEON(t.columns, t.depth, &t.a[0], t.lda, &t.b[0], &t.c[0], t.ldc, t.overwrite)
	default:
		t.multiplyShort()
	}
}

// multiplyShort cuts the rows into powers of two, because NEON has no masked loads.
func (t *tile) multiplyShort() {
	if t.rows&4 != 0 {
		tile4NEON(t.columns, t.depth, &t.a[0], t.lda, &t.b[0], &t.c[0], t.ldc, t.overwrite)
	}
	if top := t.rows & 4; t.rows&2 != 0 {
		tile2NEON(t.columns, t.depth, &t.a[top], t.lda, &t.b[0], &t.c[top], t.ldc, t.overwrite)
	}
	if top := t.rows - 1; t.rows&1 != 0 {
		tile1NEON(t.columns, t.depth, &t.a[top], t.lda, &t.b[0], &t.c[top], t.ldc, t.overwrite)
	}
}

//go:noescape
func dotNEON(n int, x, y *float64) float64

//go:noescape
func axpyNEON(n int, alpha float64, x, y *float64)

//go:noescape
func maxAbsNEON(n int, x *float64) float64

//go:noescape
func gemvNEON(m, n int, alpha float64, a *float64, lda int, x, y *float64)

//go:noescape
func addColumnsNEON(m, n int, a *float64, lda int, places *int32, c *float64, ldc int)

//go:noescape
func packNEON(rows, depth int, alpha float64, diag, a *float64, lda int, packed *float64, ldp int)

//go:noescape
func tile8NEON(columns, depth int, a *float64, lda int, b, c *float64, ldc int, overwrite bool)

//go:noescape
func tile4NEON(columns, depth int, a *float64, lda int, b, c *float64, ldc int, overwrite bool)

//go:noescape
func tile2NEON(columns, depth int, a *float64, lda int, b, c *float64, ldc int, overwrite bool)

//go:noescape
func tile1NEON(columns, depth int, a *float64, lda int, b, c *float64, ldc int, overwrite bool)
