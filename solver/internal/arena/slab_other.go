//go:build !linux

package arena

// Slab returns zeroed storage for factors.
func Slab(floats int) []float64 { return make([]float64, floats) }
