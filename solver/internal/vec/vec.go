// Package vec holds the small arithmetic that every part of the method uses.
package vec

import (
	"math"

	"malm/solver/internal/kernel"
)

// Epsilon is the distance from 1 to the next float.
const Epsilon = 0x1p-52

// Finite is false for NaN and the infinities.
func Finite(value float64) bool { return math.Abs(value) <= math.MaxFloat64 }

// AllFinite is Finite for every value.
func AllFinite(values []float64) bool { return kernel.AllFinite(values) }

// MaxAbs is the maximum norm.
func MaxAbs(values []float64) float64 { return kernel.MaxAbs(values) }

// NextAbove returns the first index from k on whose value is not within ±bound, or the length if there is none.
// A search for a maximum passes over most entries this way.
//
//go:noinline
func NextAbove(values []float64, k int, bound float64) int {
	limit := math.Float64bits(bound) << 1 // magnitudes have the order of their bits
	for ; uint(k) < uint(len(values)) && math.Float64bits(values[k])<<1 <= limit; k++ {
	}
	return k
}

// Max is max without its care for signed zeros, which costs time in inner loops. A NaN in b is passed on.
func Max(a, b float64) float64 {
	if a >= b {
		return a
	}
	return b
}

// Min is the counterpart of Max.
func Min(a, b float64) float64 {
	if a <= b {
		return a
	}
	return b
}

// Clamp projects value on [low, high].
func Clamp(value, low, high float64) float64 {
	if value < low {
		return low
	}
	if value > high {
		return high
	}
	return value
}

// Excess is value less its projection. Which side of an equality it lies on cannot be predicted, and so is not asked.
func Excess(value, low, high float64) float64 {
	if low == high || value < low {
		return value - low
	}
	if value > high {
		return value - high
	}
	return math.Abs(0 * value) // 0, or NaN if the value is not finite
}

// Fill sets every entry to value.
func Fill(values []float64, value float64) {
	const short = 16
	for k := range values[:min(short, len(values))] {
		values[k] = value
	}
	for filled := short; filled < len(values); filled *= 2 {
		copy(values[filled:], values[:filled])
	}
}

// Hash tells whether any bit of the values has changed, without a copy of them.
func Hash(values []float64) (hash uint64) {
	for _, value := range values {
		hash = (hash ^ math.Float64bits(value)) * 0x9e3779b97f4a7c15
		hash ^= hash >> 32
	}
	return hash
}

// Scatter fills values with numbers in (−1, 1) that have no symmetry and are the same in every run.
func Scatter(values []float64, seed uint64) {
	for k := range values {
		seed = seed*6364136223846793005 + 1442695040888963407
		values[k] = float64(int64(seed)) / (1 << 63)
	}
}

// Pool hands out slices of one allocation. Without Storage it only counts, so that one function can first
// size the allocation and then divide it.
type Pool struct {
	Storage []float64
	Used    int
}

// Take gives each slice its own part, of the given length.
func (p *Pool) Take(length int, slices ...*[]float64) {
	for _, slice := range slices {
		if p.Used += length; p.Storage != nil {
			*slice = p.Storage[p.Used-length : p.Used : p.Used]
		}
	}
}
