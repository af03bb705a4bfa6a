package memory

import "unsafe"

const hugePage = 2 << 20

// Slab returns a zeroed slice. A long one asks for huge pages, without which the faults of its first use cost as much
// as the work that is done in it.
func Slab[T any](length int) []T {
	slab := make([]T, length)
	var element T
	if size := length * int(unsafe.Sizeof(element)); size >= 2*hugePage {
		preferHugePages(unsafe.Slice((*byte)(unsafe.Pointer(&slab[0])), size))
	}
	return slab
}

// Grow returns the list with room for so many more items, in a new slab if it has not. That at least doubles it:
// append grows a long list by a quarter, and so touches five times its memory in all.
func Grow[T any](list []T, more int) []T {
	if len(list)+more <= cap(list) {
		return list
	}
	grown := Slab[T](len(list) + max(len(list), more))
	return grown[:copy(grown, list)]
}
