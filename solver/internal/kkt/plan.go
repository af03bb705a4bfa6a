package kkt

import (
	"math"

	"malm/solver/internal/ldl"
)

const (
	// smallOrder is the order up to which the stable dense path is fast enough to be the only one.
	smallOrder = 48
	// affordableOrder is the order up to which that path can be the last resort of any other.
	affordableOrder = 400
	// maxEntries keeps positions in both triangles of K within an int32.
	maxEntries = math.MaxInt32 / 4
	// sparseBytesPerEntry of K covers its copies, and the graphs of the analysis.
	sparseBytesPerEntry = 32
)

// plan chooses the paths, as far as the patterns decide them.
func (s *System) plan() error {
	order := s.order()
	floats := refinerFloats(order)
	if order <= smallOrder {
		floats += wholeDenseFloats(order)
	}
	if err := ldl.CheckSize(8*int64(floats), s.maxBytes); err != nil {
		return err
	}
	storage := make([]float64, floats)
	s.refiner.init(order, storage)
	s.spare = s.work
	if order <= smallOrder {
		s.whole.init(order, storage[refinerFloats(order):])
		s.setPaths(&s.whole)
		return nil
	}
	count := int64(entries(s.h)) + int64(entries(s.j)) + int64(order)
	if count > maxEntries {
		return &TooLargeError{Bytes: sparseBytesPerEntry * count, Limit: sparseBytesPerEntry * maxEntries}
	}
	s.sparse = new(sparsePaths)
	return ldl.CheckSize(sparseBytesPerEntry*count, s.maxBytes)
}
