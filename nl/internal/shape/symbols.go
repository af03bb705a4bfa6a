package shape

import (
	"math"

	"malm/nl/internal/expr"
)

// The operators that only programs have.
const (
	// literal is a number that is the same in every term of a shape.
	literal = expr.Ops + iota
	// lowerPower is aᵇ, where c = aᵇ⁺¹ is known.
	lowerPower
	// sign is −1 below 0, and else 1.
	sign
	// mulAdd is ab + c, mulSub is ab − c and subMul is c − ab.
	mulAdd
	mulSub
	subMul
)

// ref is twice the index of a symbol, plus 1 for its negative. Signs thus cost no arithmetic.
type ref int32

const zero, one ref = 0, 2

func (r ref) symbol() int   { return int(r >> 1) }
func (r ref) negative() ref { return r & 1 }
func (r ref) plain() ref    { return r &^ 1 }

func neg(r ref) ref {
	if r == zero {
		return zero
	}
	return r ^ 1
}

// symbol is an operation on earlier symbols. A literal has the bits of its value in a and b.
type symbol struct {
	op      expr.Op
	a, b, c ref
}

func (s symbol) isLeaf() bool { return s.op == literal || s.op == expr.Number || s.op == expr.Variable }

func (s symbol) value() float64 { return math.Float64frombits(uint64(s.a)<<32 | uint64(uint32(s.b))) }

// algebra builds symbols. It drops zeros and ones, and never builds the same symbol twice.
type algebra struct {
	symbols []symbol
	// table finds symbols by open addressing, and holds an index plus 1. A map would take most of a small file's time.
	table []int32
}

const smallestTable = 256

func (g *algebra) reset() {
	g.symbols = g.symbols[:0]
	g.rebuild(smallestTable)
	g.number(0)
	g.number(1)
}

func (g *algebra) rebuild(size int) {
	g.table = append(g.table[:0], make([]int32, size)...)
	for k, s := range g.symbols {
		*g.find(s) = int32(k + 1)
	}
}

// find returns the table's entry for a symbol, which is 0 if it is new.
func (g *algebra) find(s symbol) *int32 {
	const golden = 0x9e3779b97f4a7c15
	hash := ((uint64(s.a)<<32^uint64(s.b))*golden ^ uint64(s.c)<<8 ^ uint64(s.op)) * golden >> 40
	for ; ; hash++ {
		if entry := &g.table[hash&uint64(len(g.table)-1)]; *entry == 0 || g.symbols[*entry-1] == s {
			return entry
		}
	}
}

func (g *algebra) apply(op expr.Op, a, b, c ref) ref {
	if 2*len(g.symbols) >= len(g.table) {
		g.rebuild(4 * len(g.table))
	}
	s := symbol{op, a, b, c}
	entry := g.find(s)
	if *entry == 0 {
		g.symbols = append(g.symbols, s)
		*entry = int32(len(g.symbols))
	}
	return ref(2 * (*entry - 1))
}

func (g *algebra) number(value float64) ref {
	if value < 0 {
		return neg(g.number(-value))
	}
	bits := math.Float64bits(math.Abs(value))
	return g.apply(literal, ref(bits>>32), ref(bits), 0)
}

// literalValue returns the value of a literal.
func (g *algebra) literalValue(r ref) (value float64, ok bool) {
	s := g.symbols[r.symbol()]
	return s.value() * float64(1-2*r.negative()), s.op == literal
}

func (g *algebra) literalValues(a, b ref) (x, y float64, ok bool) {
	x, first := g.literalValue(a)
	y, second := g.literalValue(b)
	return x, y, first && second
}

// operand gives r's sign an instruction, for an operator through which it does not pass.
func (g *algebra) operand(r ref) ref {
	if r.negative() == 0 {
		return r
	}
	return g.apply(expr.Neg, r.plain(), 0, 0)
}

func (g *algebra) unary(op expr.Op, a ref) ref { return g.apply(op, g.operand(a), 0, 0) }

func (g *algebra) binary(op expr.Op, a, b ref) ref { return g.apply(op, g.operand(a), g.operand(b), 0) }

func (g *algebra) add(a, b ref) ref {
	if a == zero || b == zero {
		return a + b
	}
	if x, y, ok := g.literalValues(a, b); ok {
		return g.number(x + y)
	}
	if a > b {
		a, b = b, a
	}
	op := expr.Add
	if a.negative() != b.negative() {
		op = expr.Sub
	}
	return g.apply(op, a.plain(), b.plain(), 0) ^ a.negative()
}

func (g *algebra) sub(a, b ref) ref { return g.add(a, neg(b)) }

func (g *algebra) mul(a, b ref) ref {
	if a > b {
		a, b = b, a
	}
	if a == zero {
		return zero
	}
	if a.plain() == one {
		return b ^ a.negative()
	}
	if x, y, ok := g.literalValues(a, b); ok {
		return g.number(x * y)
	}
	return g.apply(expr.Mul, a.plain(), b.plain(), 0) ^ a.negative() ^ b.negative()
}

func (g *algebra) div(a, b ref) ref {
	return g.apply(expr.Div, a.plain(), b.plain(), 0) ^ a.negative() ^ b.negative()
}

// choose is a where the condition holds, and else b, whatever the other one is.
func (g *algebra) choose(condition, a, b ref) ref {
	if a == zero && b == zero {
		return zero
	}
	return g.apply(expr.If, condition.plain(), g.operand(a), g.operand(b))
}

// power multiplies a by itself.
func (g *algebra) power(a ref, exponent int) ref {
	switch {
	case exponent < 0:
		return g.div(one, g.power(a, -exponent))
	case exponent == 0:
		return one
	case exponent%2 == 1:
		return g.mul(a, g.power(a, exponent-1))
	}
	root := g.power(a, exponent/2)
	return g.mul(root, root)
}
