package tape

import (
	"math"
	"slices"

	"malm/internal/memory"
	"malm/nl/internal/expr"
)

// maxOperand is the most nodes that an operand of a nonlinear operator keeps within its term. Larger terms have
// fewer shapes in common and their Hessians take quadratic room, while each intermediate costs a pass of the chain rule.
const maxOperand = 32

// extent describes the expression that starts at a node.
type extent struct {
	end int32
	// size counts its nodes, with an intermediate as one. It is ^place if it has become an intermediate itself.
	size int32
}

// splitter holds the expression that is being split.
type splitter struct {
	nodes   []expr.Node
	extents []extent
	cuts    []int32
	factors []float64
	// opened is the first slot of the function that is being built.
	opened int32
	sorted []float64
}

func (b *builder) addFunction(f expr.Function, factor float64) int32 {
	return b.addExpression(b.Nodes[f.Nodes.From:f.Nodes.To], f.Linear, factor)
}

// addExpression adds factor × (nodes + linear) after its intermediates, and returns its place.
func (b *builder) addExpression(nodes []expr.Node, linear expr.Span, factor float64) int32 {
	b.nodes = nodes
	b.measure()
	for _, root := range b.cuts {
		open := b.begin()
		b.extents[root].size = ^b.finish(open, b.addSum(root, 1))
	}
	open, constant := b.begin(), 0.0
	for k := linear.From; k < linear.To; k++ {
		b.addLinear(b.placeOf(b.Variables[k]), factor*b.Coefficients[k])
	}
	if len(nodes) > 0 {
		constant = b.addSum(0, factor)
	}
	return b.finish(open, constant)
}

// measure finds the extents from the last node to the first, and lists the operands to cut off, inner ones first.
func (b *builder) measure() {
	nodes := b.nodes
	extents := memory.Grow(b.extents[:0], len(nodes))[:len(nodes)]
	b.extents, b.cuts = extents, b.cuts[:0]
	for k := int32(len(nodes)) - 1; k >= 0; k-- {
		whole := extent{k + 1, 1}
		for range nodes[k].Op.Operands() {
			operand := extents[whole.end]
			if operand.size > maxOperand && !b.isLinear(k) {
				b.cuts, operand.size = append(b.cuts, whole.end), 1
			}
			whole = extent{operand.end, whole.size + operand.size}
		}
		extents[k] = whole
	}
}

// isLinear reports whether addSum passes through the operator.
func (b *builder) isLinear(k int32) bool {
	switch b.nodes[k].Op {
	case expr.Add, expr.Sub, expr.Neg:
		return true
	case expr.Mul:
		return b.isFactor(k+1) || b.isFactor(b.extents[k+1].end)
	case expr.Div:
		return b.isFactor(b.extents[k+1].end)
	default:
		return false
	}
}

func (b *builder) numberAt(k int32) float64 { return b.Numbers[b.nodes[k].Index] }

func (b *builder) isFactor(k int32) bool {
	return b.nodes[k].Op == expr.Number && b.numberAt(k) != 0 && !math.IsInf(b.numberAt(k), 0)
}

// addSum splits factor × the expression at node k into linear entries and terms, and returns its constant.
func (b *builder) addSum(k int32, factor float64) (constant float64) {
	// The stack has the factors of the operands that are still to come. A number that has gone into a factor gets 0.
	stack := append(b.factors[:0], factor)
	for len(stack) > 0 {
		factor, stack = stack[len(stack)-1], stack[:len(stack)-1]
		switch node := b.nodes[k]; {
		case node.Op == expr.Number:
			constant += factor * b.Numbers[node.Index]
		case node.Op == expr.Variable:
			b.addLinear(b.placeOf(node.Index), factor)
		case node.Op == expr.Add:
			stack = append(stack, factor, factor)
		case node.Op == expr.Sub:
			stack = append(stack, -factor, factor)
		case node.Op == expr.Neg:
			stack = append(stack, -factor)
		case !b.isLinear(k):
			b.readTerm(k, factor)
			k = b.extents[k].end - 1
		case node.Op == expr.Div:
			stack = append(stack, 0, factor/b.numberAt(b.extents[k+1].end))
		case b.isFactor(k + 1):
			k++
			stack = append(stack, factor*b.numberAt(k))
		default:
			stack = append(stack, 0, factor*b.numberAt(b.extents[k+1].end))
		}
		k++
	}
	b.factors = stack
	return constant
}

// opening marks where a function's part of the list of terms begins.
type opening struct{ terms, inputs int }

func (b *builder) begin() opening {
	b.opened = int32(len(b.places))
	return opening{len(b.terms), len(b.inputs)}
}

func (b *builder) addLinear(place int32, coefficient float64) {
	if slot := b.slot[place]; slot >= b.opened {
		b.coefficients[slot] += coefficient
		return
	}
	b.slot[place] = int32(len(b.places))
	b.places, b.coefficients = append(b.places, place), append(b.coefficients, coefficient)
}

// finish closes the function, gives its terms their slots in its local gradient, and returns its place.
func (b *builder) finish(open opening, constant float64) int32 {
	for _, place := range b.inputs[open.inputs:] {
		if b.slot[place] < b.opened {
			b.addLinear(place, 0)
		}
	}
	places := b.places[b.opened:]
	if !slices.IsSorted(places) {
		b.sorted = append(b.sorted[:0], b.coefficients[b.opened:]...)
		slices.Sort(places)
		for k, place := range places {
			slot := b.opened + int32(k)
			b.coefficients[slot], b.slot[place] = b.sorted[b.slot[place]-b.opened], slot
		}
	}
	for _, place := range b.inputs[open.inputs:] {
		b.inputSlots = append(b.inputSlots, b.slot[place])
	}
	f := function{local: expr.Span{From: b.opened, To: int32(len(b.places))}, constant: constant, curved: len(b.inputs) > open.inputs}
	for k := len(places) - 1; k >= 0 && !b.isUnknown(places[k]); k-- {
		used := b.at(places[k])
		used.users++
		f.level, f.curved = max(f.level, used.level+1), f.curved || used.curved
	}
	b.functions, b.slot = append(b.functions, f), append(b.slot, 0)
	return int32(len(b.slot) - 1)
}
