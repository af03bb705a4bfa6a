// Package kernel holds the arithmetic: AVX-512 and AVX2+FMA assembly,
// chosen at run time, NEON assembly, and a portable version for other processors
// and for the build tag noasm.
//
// Matrices are column-major: entry (i, j) of a with leading dimension lda is
// a[i+j*lda]. A row-major m×n matrix J is thus the column-major n×m matrix Jᵀ:
//
//	y += J·x   is  GemvT(n, m, 1, J, n, x, y)
//	x += Jᵀ·y  is  Gemv(n, m, 1, J, n, y, x)
//
// A slice too short for the stated shape causes a panic before assembly sees it.
// Results do not depend on alignment or on the number of threads, but their last
// bits depend on the instruction set.
package kernel

//go:generate go run -C gen . -out ../simd_amd64.s -stubs ../simd_amd64.go -pkg kernel

// instructionSet identifies an implementation of the kernels.
type instructionSet int

const (
	portable instructionSet = iota
	neon
	avx2
	avx512
)

// active is the implementation in use. Only tests change it.
var active = bestSupported()

func (s instructionSet) String() string {
	return [...]string{"portable", "neon", "avx2", "avx512"}[s]
}

// Name returns the implementation in use: "avx512", "avx2", "neon" or "portable".
func Name() string { return active.String() }

// checkShape panics unless a holds a matrix of the given non-empty shape.
func checkShape(a []float64, rows, cols, ld int) {
	if ld < 0 || (cols-1)*ld+rows > len(a) {
		panic("kernel: slice too short for its matrix")
	}
}
