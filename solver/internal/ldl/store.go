package ldl

import (
	"sync"

	"malm/internal/memory"
)

// runFloats is how much a worker takes from the store at a time, for its small fronts.
const runFloats = 1 << 12

// store hands out the memory of the fronts anew in each factorisation, since delayed pivots change their sizes.
type store struct {
	mutex  sync.Mutex
	pieces []piece
	// added counts the floats beyond those that were planned, which come in pieces of growth or more.
	added, growth int
}

// piece has been handed out up to used, and may be up to end.
type piece struct {
	floats    []float64
	used, end int
}

func (s *store) add(floats []float64) {
	s.pieces = append(s.pieces, piece{floats: floats, end: len(floats)})
}

func (s *store) reset() {
	for k := range s.pieces {
		s.pieces[k].used = 0
	}
}

// take returns from least to most floats, or nil if that would add more than allowed.
func (s *store) take(least, most, allowed int) []float64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for k := 0; ; k++ {
		if k == len(s.pieces) {
			size := min(max(most+most/4, s.growth, s.added/4), allowed-s.added)
			if size < least {
				return nil
			}
			s.add(memory.Slab[float64](size))
			s.added += size
		}
		if p := &s.pieces[k]; p.end-p.used >= least {
			begin := p.used
			p.used = min(begin+most, p.end)
			return p.floats[begin:p.used:p.used]
		}
	}
}

// take returns nil where the store does.
func (w *worker) take(from *store, size, allowed int) (taken []float64) {
	if len(w.run) < size {
		if size > runFloats/8 {
			return from.take(size, size, allowed)
		}
		if w.run = from.take(size, runFloats, allowed); w.run == nil {
			return nil
		}
	}
	taken, w.run = w.run[:size:size], w.run[size:]
	return taken
}
