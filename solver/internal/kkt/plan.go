package kkt

import (
	"math"
	"slices"

	"malm/solver/internal/arena"
	"malm/solver/internal/ldl"
)

const (
	// Up to smallOrder the safest path is fast enough to be the only one. Up to affordableOrder it can be the
	// last resort of any other.
	smallOrder      = 20
	affordableOrder = 400

	// From these shares of their entries, dense kernels beat sparse ones on J and on H.
	denseJacobianShare = 1.0 / 6
	denseHessianShare  = 1.0 / 3
	// A dense matrix of order m also saves the ordering, which long rows make slow.
	schurJacobianShare = 0.1
	// From fullJacobianShare, a copy of J with its zeros pays for itself in the products.
	fullJacobianShare = 0.6
	// J is tall from tallRatio rows for each column, and wide beyond wideRatio columns for each row.
	tallRatio = 2
	wideRatio = 3

	// maxEntries keeps positions in both triangles of a sparse K within an int32.
	maxEntries = math.MaxInt32 / 4
	// sparseBytesPerEntry of K covers the graphs of the analysis.
	sparseBytesPerEntry = 32
)

// plan allocates the vectors, and chooses the paths. Those allocate when they are first used.
func (s *System) plan() error {
	order := s.order()
	s.safest = wholePath{&s.whole, balanced}
	small := order <= smallOrder
	floats, later := refinerFloats(order), int64(0)
	if small {
		floats += wholeDenseFloats(order)
		s.setPaths(&s.safest)
	} else {
		later = s.choosePaths()
	}
	s.held = 8 * int64(floats)
	if s.expand {
		s.held += 8 * int64(s.m) * int64(s.n)
	}
	if err := ldl.CheckSize(s.held+later, s.maxBytes); err != nil {
		return err
	}
	if s.sparse != nil && s.sparseEntries() > maxEntries {
		return &TooLargeError{Bytes: sparseBytesPerEntry * s.sparseEntries(), Limit: sparseBytesPerEntry * maxEntries}
	}
	if s.hasLargeFullHessian() {
		s.local = make([]float64, 4*s.n)
	}
	storage := arena.Vectors(floats)
	s.idle = s.initRefiner(order, storage)
	s.spare = s.work
	if small {
		s.whole.init(order, storage[refinerFloats(order):])
	}
	return nil
}

// choosePaths returns the least number of bytes that the first path needs.
func (s *System) choosePaths() int64 {
	n, m := float64(s.n), float64(s.m)
	denseJ := s.m > 0 && float64(s.j.Entries()) >= denseJacobianShare*m*n
	denseH := float64(s.h.Entries()) >= denseHessianShare*n*(n+1)/2
	wide := n > wideRatio*m && s.order() > affordableOrder
	s.expand = float64(s.j.Entries()) >= fullJacobianShare*m*n && s.j.Entries() < s.m*s.n
	switch {
	case s.n > 0 && m >= tallRatio*n && (denseJ || denseH):
		s.setPaths(newRowsFirst(&s.matrix), new(orthogonal))
		return condensedBytes(s.n)
	case s.m > 0 && float64(s.j.Entries()) >= schurJacobianShare*m*n && s.m <= s.n && s.hasDiagonalHessian():
		s.setPathsAfter(new(variablesFirst), wide)
		return condensedBytes(s.m)
	case s.n > 0 && (denseH || denseJ && !wide):
		fast := newRowsFirst(&s.matrix)
		fast.host = &s.whole
		s.setPathsAfter(fast, false)
		return condensedBytes(s.n)
	}
	if s.m > s.n {
		s.findElements()
	}
	if s.elements != nil {
		fast := &elementsFirst{inner: fastSparse{frontalPath{new(sparsePaths), loose}}}
		s.setPathsAfter(fast, true)
		s.setPaths(slices.Insert(s.paths[:s.rungs], 1, path(&twofoldElements{elementsFirst: fast}))...)
	} else {
		fast := new(fastSparse)
		s.setPathsAfter(fast, true)
		fast.frontalPath = frontalPath{s.sparse, loose}
	}
	return sparseBytesPerEntry * s.sparseEntries()
}

// setPathsAfter puts the stable paths for a sparse or a dense K above a fast one.
func (s *System) setPathsAfter(fast path, isSparse bool) {
	if isSparse {
		s.sparse = new(sparsePaths)
	}
	var second, last path = &wholePath{&s.whole, strict}, &s.safest
	if isSparse {
		second, last = &frontalPath{s.sparse, strict}, &frontalPath{s.sparse, balanced}
		// These rows are dependent, so the dual decides. A few more rows than variables are mostly inequalities.
		if s.elements != nil || s.m >= tallRatio*s.n {
			second, last = last, second
		}
	}
	switch {
	case s.order() > affordableOrder:
		s.setPaths(fast, second, last)
	case isSparse:
		s.setPaths(fast, second, &s.safest)
	default:
		s.setPaths(fast, &s.safest)
	}
}

func (k *matrix) sparseEntries() int64 {
	return int64(k.h.Entries()) + int64(k.j.Entries()) + int64(k.order())
}

func (k *matrix) hasDiagonalHessian() bool {
	for i := range k.n {
		if line := k.h.Line(i); len(line) > 0 && int(line[0]) != i {
			return false
		}
	}
	return true
}
