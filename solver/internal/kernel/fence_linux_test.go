package kernel

import (
	"math/rand/v2"
	"runtime/debug"
	"syscall"
	"testing"
	"unsafe"
)

// fenced returns a source of slices that end where unmapped memory begins.
func fenced(t *testing.T) func(n int) []float64 {
	const size = 1 << 18
	memory, err := syscall.Mmap(-1, 0, 2*size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := syscall.Munmap(memory); err != nil {
			t.Error(err)
		}
	})
	if err := syscall.Mprotect(memory[size:], syscall.PROT_NONE); err != nil {
		t.Fatal(err)
	}
	entries := unsafe.Slice((*float64)(unsafe.Pointer(&memory[0])), size/8)
	return func(n int) []float64 { return entries[len(entries)-n:] }
}

func TestKernelsStayInsideTheirSlices(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, _ *rand.Rand) {
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
		var m, n int
		defer func() {
			if fault := recover(); fault != nil {
				t.Errorf("%d×%d: %v", m, n, fault)
			}
		}()
		a, b, c := fenced(t), fenced(t), fenced(t)
		var w Workspace
		var tri, backup Triangle
		for m = 1; m <= 50; m++ {
			Dot(a(m), b(m))
			Axpy(1, a(m), b(m))
			MaxAbs(a(m))
			for n = 1; n <= min(m, StripWidth); n++ {
				Gemv(m, n, 1, a(m*n), m, b(n), c(m))
				GemvT(m, n, 1, a(m*n), m, b(m), c(n))
				AddRowProducts(n, a(m*n), m, b(m), c(m))
				ForwardStrip(n, a(m*n), m, b(m))
				BackwardStrip(n, a(m*n), m, b(m))
				FactorTriangle(n, a(n*n), n, &tri, &backup)
				SolveStrip(m, n, &tri, a(m*n), m, b(m*n))
				UpdateLower(m, m, b(n), a(m*n), m, c(m*m), m, false)
				w.Multiply(&Product{M: m, N: n, K: 3, A: a(3 * m), B: b(3 * n), C: c(m * n), LDA: m, LDB: n, LDC: m})
				w.packA(a(m*n), m, m, n)
				addColumns(m, a(m*n), m, []int32{0, 1, 2, 3, 4, 5, 6, 7}[:n], c(m*n), m)
			}
		}
	})
}
