package search

import "math"

// filter remembers pairs of θ and φ that later points must improve on, after Fletcher and Leyffer,
// with the switching rule of Wächter and Biegler. φ is kept in parts, since μ changes.
type filter struct {
	entries [filterLength]filterEntry
	count   int
	// value and barrier are the parts of φ at the current point, counted from where the filter began.
	value, barrier float64
	// Below small, φ must fall in proportion to the step. Nothing above large is accepted.
	small, large float64
	// mu is the μ at which the entries were last cleared.
	mu float64
}

type filterEntry struct{ theta, value, barrier float64 }

const (
	// filterLength entries are kept; the oldest makes way.
	filterLength = 32
	// The margins by which θ or φ has to fall, as shares of θ.
	thetaMargin, phiMargin = 1e-5, 1e-8
	// sufficientDecrease is Armijo's share of the decrease that the slope promises.
	sufficientDecrease = 1e-4
)

func (f *filter) begin(theta, mu float64) {
	f.small, f.large = 1e-4*max(1, theta), 10*max(1, theta)
	f.clear(mu)
}

func (f *filter) clear(mu float64) { f.count, f.value, f.barrier, f.mu = 0, 0, 0, mu }

// follow clears the entries once μ has changed so much that they describe another problem.
func (f *filter) follow(mu float64) {
	if mu < f.mu/4 || mu > 4*f.mu {
		f.clear(mu)
	}
}

// ceiling is the largest θ of a trial point. It grows with the rows' terms, or x could not travel far.
func (f *filter) ceiling(b *baseline) float64 {
	return max(f.large, 1e-3*b.rowSize)
}

// descends reports whether the step promises so much more in φ than in θ that it is held to that.
func (f *filter) descends(b *baseline, alpha float64) bool {
	return b.phiSlope < 0 && b.theta <= f.small && alpha*math.Pow(-b.phiSlope, 2.3) > math.Pow(b.theta, 1.1)
}

func (f *filter) accepts(b *baseline, c *change, alpha, mu float64) bool {
	if f.descends(b, alpha) {
		if !(c.phi <= sufficientDecrease*alpha*b.phiSlope+b.phiNoise) {
			return false
		}
	} else if !(c.theta <= (1-thetaMargin)*b.theta || c.phi <= -phiMargin*b.theta) {
		return false
	}
	for _, e := range f.entries[:min(f.count, filterLength)] {
		if c.theta > e.theta+b.thetaNoise && f.value+c.value-e.value+mu*(f.barrier+c.barrier-e.barrier) > b.phiNoise {
			return false
		}
	}
	return true
}

// leave notes a step from the current point.
func (f *filter) leave(b *baseline, c *change, alpha float64) {
	if !f.descends(b, alpha) {
		f.entries[f.count%filterLength] = filterEntry{(1 - thetaMargin) * b.theta, f.value - phiMargin*b.theta, f.barrier}
		f.count++
	}
	f.value += c.value
	f.barrier += c.barrier
}
