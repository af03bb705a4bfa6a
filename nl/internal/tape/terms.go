package tape

import (
	"bytes"
	"math"
	"slices"

	"malm/internal/memory"
	"malm/nl/internal/expr"
	"malm/nl/internal/shape"
)

// kind is a shape, or one call of an external function.
type kind struct {
	program  *shape.Program
	external External
}

// term is factor × a shape. inputs and parameters say where its own begin in the termList.
type term struct {
	kind, owner, inputs, parameters int32
	factor                          float64
}

// termList holds the terms in the order in which they were found.
type termList struct {
	terms []term
	// inputs holds places, and inputSlots their slots in the owner's local gradient.
	inputs, inputSlots []int32
	parameters         []float64

	kinds    []kind
	byKey    map[string]int32
	opaque   map[int]*shape.Program
	compiler shape.Compiler
	// key spells the term that is being read. Its neighbour, lastKey, is often the same.
	key, lastKey []byte
	lastKind     int32
	// programBytes is what the programs take. Once they do not fit, tooLarge says so and no more are made.
	programBytes float64
	tooLarge     error
}

func newTermList(nodes, numbers int) termList {
	// Enough for a sum of products of two unknowns, so that the lists seldom grow. Unused pages cost nothing.
	return termList{terms: memory.Slab[term](nodes / 4)[:0], inputs: memory.Slab[int32](nodes / 2)[:0], inputSlots: memory.Slab[int32](nodes / 2)[:0],
		parameters: memory.Slab[float64](numbers)[:0], byKey: map[string]int32{}, opaque: map[int]*shape.Program{}}
}

// addTerm adds a term to the function that is being built.
func (b *builder) addTerm(kind int32, inputs, parameters int, factor float64) {
	b.terms = appended(b.terms, term{kind, int32(len(b.slot)), int32(inputs), int32(parameters), factor})
}

// readTerm adds factor × the expression at a node as a term.
func (b *builder) readTerm(root int32, factor float64) {
	inputs, parameters := len(b.inputs), len(b.parameters)
	key := b.key[:0]
	var exponents [3 * maxOperand]int32 // the nodes of the exponents that are still to come, the nearest last
	waiting := 0
	for k, end := root, b.extents[root].end; k < end; k++ {
		node, isExponent := b.nodes[k], waiting > 0 && exponents[waiting-1] == k
		if isExponent {
			waiting--
		}
		switch extent := b.extents[k]; {
		case extent.size < 0:
			key, k = append(key, byte(expr.Variable), b.inputNumber(inputs, ^extent.size)), extent.end-1
		case node.Op == expr.Variable:
			key = append(key, byte(expr.Variable), b.inputNumber(inputs, b.placeOf(node.Index)))
		case node.Op == expr.Number:
			if value := b.Numbers[node.Index]; isExponent && math.Abs(value) <= shape.MaxExponent && value == float64(int8(value)) {
				key = append(key, shape.Exponent, byte(int8(value)))
			} else {
				key, b.parameters = append(key, byte(expr.Number)), append(b.parameters, value)
			}
		default:
			if key = append(key, byte(node.Op)); node.Op == expr.Pow {
				exponents[waiting] = b.extents[k+1].end
				waiting++
			}
		}
	}
	b.key = key
	b.addTerm(b.kindOfKey(), inputs, parameters, factor)
}

// inputNumber returns the number of a place among the term's inputs, which begin at first.
func (b *builder) inputNumber(first int, place int32) byte {
	number := slices.Index(b.inputs[first:], place)
	if number < 0 {
		number, b.inputs = len(b.inputs)-first, append(b.inputs, place)
	}
	return byte(number)
}

// counted returns a new program.
func (b *builder) counted(program *shape.Program) *shape.Program {
	b.programBytes += float64(program.Bytes())
	b.tooLarge = b.afford("the derivatives' code", b.programBytes)
	return program
}

func (b *builder) kindOfKey() int32 {
	l := &b.termList
	if bytes.Equal(l.key, l.lastKey) || l.tooLarge != nil {
		return l.lastKind
	}
	number, known := l.byKey[string(l.key)]
	if !known {
		number = int32(len(l.kinds))
		l.kinds, l.byKey[string(l.key)] = append(l.kinds, kind{program: b.counted(l.compiler.Compile(l.key))}), number
	}
	l.key, l.lastKey, l.lastKind = l.lastKey, l.key, number
	return number
}
