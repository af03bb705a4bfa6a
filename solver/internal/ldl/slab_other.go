//go:build !linux

package ldl

// NewSlab returns zeroed storage for factors.
func NewSlab(floats int) []float64 { return make([]float64, floats) }
