package arena

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Slab returns zeroed storage for factors. It asks for huge pages, without which the faults of
// the first factorisation cost as much as its arithmetic.
func Slab(floats int) []float64 {
	const hugePage = 2 << 20
	slab := make([]float64, floats)
	if 8*floats >= 2*hugePage {
		bytes := unsafe.Slice((*byte)(unsafe.Pointer(&slab[0])), 8*floats)
		bytes = bytes[-uintptr(unsafe.Pointer(&slab[0]))%hugePage:]
		_ = unix.Madvise(bytes[:len(bytes)/hugePage*hugePage], unix.MADV_HUGEPAGE) // only a hint
	}
	return slab
}
