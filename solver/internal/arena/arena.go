// Package arena lets the factors of a matrix take over the memory that its analysis worked in.
// Left to the collector, that memory would stay resident beside them.
package arena

import (
	"sync"
	"unsafe"

	"malm/internal/memory"
)

// Arena hands out zeroed slices, of types without pointers. It is safe for concurrent use.
// A nil *Arena takes everything from the heap.
type Arena struct {
	mutex     sync.Mutex
	borrowed  chunk
	own       []chunk
	chunkSize int
	keeping   bool // whether own has been turned over to Keep
}

type chunk struct {
	words       []float64
	used, dirty int
}

// New returns an arena that grows by chunkBytes at a time. It overwrites borrowed, for scratch space only.
func New(borrowed []float64, chunkBytes int) *Arena {
	a := &Arena{chunkSize: chunkBytes / wordBytes}
	a.borrowed = chunk{words: borrowed, dirty: len(borrowed)}
	return a
}

const wordBytes = 8

// take returns nil if the chunk has no room.
func (c *chunk) take(words int) []float64 {
	begin, end := c.used, c.used+words
	if end > len(c.words) {
		return nil
	}
	clear(c.words[begin:min(end, c.dirty)]) // untouched pages cost nothing, so they are left alone
	c.used, c.dirty = end, max(c.dirty, end)
	return c.words[begin:end:end]
}

func (a *Arena) takeOwn(words int) []float64 {
	for k := range a.own {
		if taken := a.own[k].take(words); taken != nil {
			return taken
		}
	}
	return nil
}

// Scratch returns a slice that is valid until the next Release.
func Scratch[T any](a *Arena, length int) []T {
	if a == nil || length == 0 {
		return make([]T, length)
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	words := wordsFor[T](length)
	taken := a.borrowed.take(words)
	if taken == nil && a.keeping {
		return make([]T, length)
	}
	if taken == nil {
		taken = a.takeOwn(words)
	}
	if taken == nil {
		a.own = append(a.own, chunk{words: make([]float64, max(words, a.chunkSize))})
		taken = a.own[len(a.own)-1].take(words)
	}
	return View[T](taken, length)
}

// Release ends the life of all scratch space. The first call turns the arena's own memory over to Keep.
func (a *Arena) Release() {
	if a == nil {
		return
	}
	a.borrowed.used = 0
	for k := 0; k < len(a.own) && !a.keeping; k++ {
		a.own[k].used = 0
	}
	a.keeping = true
}

// Keep returns a slice that lasts, in released memory if there is enough in one piece.
func Keep[T any](a *Arena, length int) []T {
	if length == 0 {
		return []T{}
	}
	var taken []float64
	if a != nil && a.keeping {
		a.mutex.Lock()
		taken = a.takeOwn(wordsFor[T](length))
		a.mutex.Unlock()
	}
	if taken == nil {
		taken = memory.Slab[float64](wordsFor[T](length))
	}
	return View[T](taken, length)
}

// KeepPiece returns a lasting piece of the memory that scratch space has made resident, or nil if none is left.
func (a *Arena) KeepPiece() []float64 {
	if a == nil || !a.keeping {
		return nil
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	for k := range a.own {
		if c := &a.own[k]; c.used < c.dirty {
			return c.take(c.dirty - c.used)
		}
	}
	return nil
}

// View returns the beginning of words as a slice of a type without pointers.
func View[T any](words []float64, length int) []T {
	words = words[:wordsFor[T](length):len(words)]
	if length == 0 {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&words[0])), length)
}

func wordsFor[T any](length int) int {
	var element T
	return (length*int(unsafe.Sizeof(element)) + wordBytes - 1) / wordBytes
}

// Vectors returns zeroed storage of which parts may never be touched. A huge page makes such a part
// resident, so they are asked for only where that hardly counts.
func Vectors(floats int) []float64 {
	const largeEnough = 4 << 20
	if floats < largeEnough {
		return make([]float64, floats)
	}
	return memory.Slab[float64](floats)
}
