package nlp

import "math"

// A variable keeps the user's unit unless the evidence is strong, because a start that is merely far
// from the solution, or close to 0, looks much like a wrong unit.
const (
	// A variable is in a large unit if it starts above largeSize, and may be in a small one below smallSize.
	largeSize, smallSize = 1e3, 1e-3
	// influence is the share of a function's change that a small variable must cause to count as a small unit.
	influence = 1e-3
	// steeper is the least ratio of its slope to its neighbours'. On a mesh, some are a little steeper by accident.
	steeper = 10
	// oddSlope is the ratio to its neighbours' slopes from which a variable that starts at 0 is rescaled.
	oddSlope = 1e4
)

// ChooseUnits fills unit with the variables' factors. start is the user's own start, and p holds the
// derivatives near it. It overwrites spare.
func (m *Model) ChooseUnits(unit, start []float64, p, spare *Point) {
	sizes, weights := spare.X, spare.G
	doubtful := false
	for j, x := range start {
		low, high := m.Box.Lower[j], m.Box.Upper[j]
		size, widest := math.Abs(max(low, min(x, high))), max(-low, high)
		if size == 0 && widest < smallSize {
			size = widest
		}
		if unit[j], sizes[j], weights[j] = 1, size, 0; low < high && (size > largeSize || widest < smallSize) {
			unit[j] = PowerOfTwo(size)
		} else if size < smallSize {
			doubtful = true
		}
	}
	if !doubtful {
		return
	}
	weighVariables(weights, unit, sizes, p.G, nil)
	layout := m.JacobianLayout
	for i := range m.M {
		weighVariables(weights, unit, sizes, p.J[layout.Start[i]:layout.Start[i+1]], layout.Line(i))
	}
	for j, size := range sizes {
		switch weight := weights[j]; {
		case unit[j] != 1 || size >= smallSize:
		case size > 0 && weight*size >= influence && weight >= steeper:
			unit[j] = PowerOfTwo(size)
		case size == 0 && weight > oddSlope:
			unit[j] = PowerOfTwo(max(1/weight, 1/(oddSlope*oddSlope)))
		}
	}
}

// weighVariables raises each variable's weight to its slope in one function, relative to the largest
// slope of the others. The slopes belong to the listed variables, or to all.
func weighVariables(weights, unit, sizes, slopes []float64, variables []int32) {
	variable := func(k int) int {
		if variables == nil {
			return k
		}
		return int(variables[k])
	}
	var first, second float64
	for k, slope := range slopes {
		if j := variable(k); sizes[j] == 0 || sizes[j] >= smallSize {
			if slope = math.Abs(slope) * unit[j]; slope > second {
				first, second = max(first, slope), min(first, slope)
			}
		}
	}
	for k, slope := range slopes {
		j, others := variable(k), first
		if slope = math.Abs(slope); slope == first && sizes[j] == 0 {
			others = second
		}
		if sizes[j] > 0 || slope > others {
			others = max(others, 1)
		}
		if slope > weights[j]*others && (sizes[j] > 0 || second > 0) {
			weights[j] = slope / others
		}
	}
}
