package sparse

import (
	"bytes"
	"unsafe"
)

// Identical reports whether two lists of indices or values hold the same bits. It is several times quicker than slices.Equal.
func Identical[T int32 | float64](a, b []T) bool {
	view := func(s []T) []byte {
		return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*int(unsafe.Sizeof(s[0])))
	}
	return bytes.Equal(view(a), view(b))
}
