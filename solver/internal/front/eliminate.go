package front

import "malm/solver/internal/kernel"

// eliminateSingle takes the diagonal entry of c as the next pivot.
func (s *search) eliminateSingle(c *column) {
	k := s.result.Eliminated
	s.interchange(k, c.index)
	c.entries[c.index] = c.entries[k]
	inverse := 1 / c.diagonal
	l := s.startColumn(k, c.diagonal)
	kernel.Axpy(inverse, c.entries[k+1:], l)
	s.result.Growth = max(s.result.Growth, kernel.MaxAbs(l))
	s.recordSingle(c.diagonal, inverse)
}

// eliminateZero drops a candidate that has no pivot.
func (s *search) eliminateZero(candidate int) {
	s.interchange(s.result.Eliminated, candidate)
	s.startColumn(s.result.Eliminated, 0)
	s.recordSingle(0, 0)
}

// eliminatePair takes two columns, which invertPair accepts, as the next pivot.
func (s *search) eliminatePair(a, b *column) {
	k, off := s.result.Eliminated, a.entries[b.index]
	inverse, _ := invertPair(a.diagonal, off, b.diagonal)
	if a.index > b.index {
		// In this order the first interchange cannot move the second column.
		a, b = b, a
		inverse.first, inverse.second = inverse.second, inverse.first
	}
	for step, from := range [...]int{a.index, b.index} {
		s.interchange(k+step, from)
		a.entries[from], b.entries[from] = a.entries[k+step], b.entries[k+step]
	}
	first, second := s.startColumn(k, a.diagonal)[1:], s.startColumn(k+1, b.diagonal)
	kernel.Axpy(inverse.first, a.entries[k+2:], first)
	kernel.Axpy(inverse.off, b.entries[k+2:], first)
	kernel.Axpy(inverse.off, a.entries[k+2:], second)
	kernel.Axpy(inverse.second, b.entries[k+2:], second)
	s.result.Growth = max(s.result.Growth, kernel.MaxAbs(first), kernel.MaxAbs(second))

	s.diag[k], s.sub[k], s.diag[k+1], s.sub[k+1] = a.diagonal, off, b.diagonal, 0
	*(*[4]float64)(s.front.DInv[2*k:]) = [4]float64{inverse.first, inverse.off, inverse.second, 0}
	s.paired = true
	s.result.Eliminated += 2
	s.result.Positive++
	s.result.Negative++
}

// startColumn sets the diagonal of column k, and clears and returns what is below.
func (s *search) startColumn(k int, diagonal float64) []float64 {
	entries := s.front.Panel[k*s.front.LDPanel:][k:s.front.N]
	entries[0] = diagonal
	clear(entries[1:])
	return entries[1:]
}
