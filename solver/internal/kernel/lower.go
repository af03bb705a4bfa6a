package kernel

// PackedWidth is the number of columns in a block of a packed triangle: a multiple of the width of every tile.
const PackedWidth = 48

// Lower holds the entries of a matrix on and below its diagonal. Those above it are scratch space.
type Lower struct {
	Data []float64
	LD   int
	// Packed says that the matrix has order LD, and that each block of PackedWidth columns leaves out
	// the rows above its first column. That nearly halves a large matrix.
	Packed bool
}

// PackedFloats returns the length of the data of a packed triangle.
func PackedFloats(order int) int {
	last := order % PackedWidth
	return packedOffset(order, order-last) + last*last
}

// packedOffset returns where the block begins that has the given first column.
func packedOffset(order, first int) int { return first * (2*order - first + PackedWidth) / 2 }

// Corner returns the data from entry (j, j) on, as a column-major matrix that reaches up to column end.
func (l *Lower) Corner(j int) (data []float64, ld, end int) {
	if !l.Packed {
		return l.Data[j*(l.LD+1):], l.LD, l.LD
	}
	first := int(uint(j) / PackedWidth * PackedWidth)
	ld = l.LD - first
	return l.Data[packedOffset(l.LD, first)+(j-first)*(ld+1):], ld, first + PackedWidth
}
