package kkt

import "malm/solver/internal/ldl"

// smallOrder is the order up to which the stable dense path is fast enough to be the only one.
const smallOrder = 48

// plan chooses the paths.
func (s *System) plan() error {
	order := s.order()
	floats := refinerFloats(order) + wholeDenseFloats(order)
	if err := ldl.CheckSize(8*int64(floats), s.maxBytes); err != nil {
		return err
	}
	storage := make([]float64, floats)
	s.refiner.init(order, storage)
	s.small.init(order, storage[refinerFloats(order):])
	s.setPaths(&s.small)
	return nil
}
