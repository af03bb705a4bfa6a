package solver

import (
	"math"

	"malm/solver/internal/kernel"
)

const epsilon = 0x1p-52

func finite(value float64) bool { return math.Abs(value) <= math.MaxFloat64 }

func allFinite(values []float64) bool { return kernel.AllFinite(values) }

// larger is max without its care for signed zeros, which costs time in inner loops. A NaN in b is passed on.
func larger(a, b float64) float64 {
	if a >= b {
		return a
	}
	return b
}

func smaller(a, b float64) float64 {
	if a <= b {
		return a
	}
	return b
}

func clamp(value, low, high float64) float64 {
	if value < low {
		return low
	}
	if value > high {
		return high
	}
	return value
}

func fill(values []float64, value float64) {
	for k := range values {
		values[k] = value
	}
}

func maxAbs(values []float64) float64 { return kernel.MaxAbs(values) }

// digest is a checksum that tells whether values have changed, without a copy of them.
func digest(values []float64) (sum float64) {
	for k, value := range values {
		sum += math.Abs(value)*float64(16+k&15) + value
	}
	return sum
}

// scatter fills values with numbers in (−1, 1) that have no symmetry and are the same in every run.
func scatter(values []float64, seed uint64) {
	for k := range values {
		seed = seed*6364136223846793005 + 1442695040888963407
		values[k] = float64(int64(seed)) / (1 << 63)
	}
}

// divider hands out slices of one allocation. Without storage it only counts, so that one
// function can first size the allocation and then divide it.
type divider struct {
	storage []float64
	used    int
}

func (a *divider) take(length int) []float64 {
	a.used += length
	if a.storage == nil {
		return nil
	}
	return a.storage[a.used-length : a.used : a.used]
}
