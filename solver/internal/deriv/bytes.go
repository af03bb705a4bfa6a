package deriv

import "unsafe"

const (
	floatBytes = 8
	indexBytes = 4
	// listedBytes is what an entry takes when it is listed by columns and coloured.
	listedBytes = 3 * indexBytes
	// lineBytes covers the plain vectors that have a number or two for each row or variable.
	lineBytes = 96
	// frameBytes and traceBytes are what the measuring of lengths takes for each variable and row.
	frameBytes = unsafe.Sizeof(frame{}) + 2*floatBytes
	traceBytes = unsafe.Sizeof(trace{}) + 2*floatBytes
)

// JacobianBytes bounds what a Jacobian allocates in its life, for n variables and a pattern of that size.
func JacobianBytes(n, rows, entries float64) float64 {
	const (
		perVariable = lineBytes + frameBytes + unsafe.Sizeof(variable{}) + unsafe.Sizeof(series{})
		perRow      = lineBytes + traceBytes + unsafe.Sizeof(row{}) + 2*maxLevels*floatBytes
		perEntry    = listedBytes + unsafe.Sizeof(entry{}) + 3*floatBytes
	)
	return float64(perVariable)*n + float64(perRow)*rows + float64(perEntry)*entries + MeterBytes(n, rows)
}

// MeterBytes bounds what a Meter allocates.
func MeterBytes(n, rows float64) float64 {
	return 2*floatBytes*n + float64(unsafe.Sizeof(meterRow{})+3*floatBytes)*rows
}

// HessianBytes bounds what a Hessian allocates, for a lower triangle with that many entries.
func HessianBytes(n, entries float64) float64 {
	// Both triangles are listed twice and sampled at two points, and each value has its rounding.
	return float64(2*lineBytes+frameBytes+traceBytes)*n + (2*(2*listedBytes+2*floatBytes)+floatBytes)*entries
}

// CheckBytes bounds what Check holds for a gradient, a Jacobian and a lower triangle with that many entries in all.
func CheckBytes(n, rows, entries float64) float64 {
	return lineBytes*(3*n+rows) + 2*listedBytes*entries
}
