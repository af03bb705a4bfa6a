// Package shape turns a small expression into straight-line programs for its value, gradient and Hessian.
//
// Terms that differ only in their variables and numbers have the same shape. It is differentiated once, and its
// programs run on many terms at a time: each register is a column, with a lane for each term.
package shape

import "malm/nl/internal/expr"

// A key spells a shape in prefix order, with a byte for each node. A Variable is followed by the number of its input;
// inputs are numbered as they first appear. Each Number is the next parameter. Exponent stands for a whole number from
// −MaxExponent to MaxExponent, which follows as a signed byte.
const (
	Exponent    = byte(literal)
	MaxExponent = 8
)

// Stage is a part of a program. Each needs those before it to have run.
type Stage uint8

// Constants has what depends on no input, and so runs once.
const (
	Constants Stage = iota
	Value
	Gradient
	Hessian
	stages
)

// Output is a result: the column that holds it, times Sign. It is a derivative in input I, or in inputs I and J ≤ I.
type Output struct {
	Column int
	Sign   float64
	I, J   int
}

// Program computes a shape. Its first columns hold the inputs, and the next the parameters. Outputs that are
// always 0 are left out.
type Program struct {
	Inputs, Parameters int
	// Columns is the number of those that are kept from stage to stage, and Scratch that of the others.
	Columns, Scratch int
	Outputs          [stages][]Output
	// Cost is about the nanoseconds that a stage takes for each term.
	Cost [stages]int
	// Branches says that the shape may ignore an input, which then may be undefined.
	Branches bool

	code     [stages][]instruction
	literals []literalColumn
}

// Bytes is about the memory that the program takes.
func (p *Program) Bytes() (bytes int) {
	const fixedBytes, itemBytes = 512, 64 // an instruction or an output, with the slack of its array
	for stage := range stages {
		bytes += itemBytes * (len(p.code[stage]) + len(p.Outputs[stage]))
	}
	return fixedBytes + bytes
}

// Opaque returns a program with no code, whose caller fills in the results. The columns after the inputs are the
// value, the gradient, and the Hessian's lower triangle by rows.
func Opaque(inputs int) *Program {
	p := &Program{Inputs: inputs, Columns: inputs}
	output := func(stage Stage, i, j int) {
		p.Outputs[stage] = append(p.Outputs[stage], Output{p.Columns, 1, i, j})
		p.Columns++
	}
	output(Value, 0, 0)
	for i := range inputs {
		output(Gradient, i, 0)
	}
	for i := range inputs {
		for j := range i + 1 {
			output(Hessian, i, j)
		}
	}
	return p
}

// Compiler keeps its working memory from shape to shape.
type Compiler struct {
	algebra
	key     []byte
	program *Program
	// leaves holds the symbols of the inputs and of the parameters.
	inputs, parameters []ref
	derivatives        []ref
	uses               []usage
}

// jet is a value with its gradient and the lower triangle of its Hessian, in the inputs that had appeared when it was made.
type jet struct {
	value             ref
	gradient, hessian []ref
}

func at(derivatives []ref, k int) ref {
	if k < len(derivatives) {
		return derivatives[k]
	}
	return zero
}

// Compile differentiates the shape with the given key, in forward mode.
func (c *Compiler) Compile(key []byte) *Program {
	c.reset()
	c.key, c.program = key, &Program{}
	c.inputs, c.parameters, c.derivatives = c.inputs[:0], c.parameters[:0], c.derivatives[:0]
	c.schedule(c.next())
	return c.program
}

func (c *Compiler) nextByte() byte {
	b := c.key[0]
	c.key = c.key[1:]
	return b
}

// next returns the jet of the next expression in the key.
func (c *Compiler) next() jet {
	op := expr.Op(c.nextByte())
	switch {
	case op == literal:
		return jet{value: c.number(float64(int8(c.nextByte())))}
	case op == expr.Number:
		c.parameters = append(c.parameters, c.apply(op, ref(len(c.parameters)), 0, 0))
		return jet{value: c.parameters[len(c.parameters)-1]}
	case op == expr.Variable:
		return c.input(int(c.nextByte()))
	case op.Operands() == 1:
		a := c.next()
		return c.chain(c.unaryRule(op, a.value), a, jet{})
	}
	a, b := c.next(), c.next()
	switch op {
	case expr.If:
		return c.branch(a.value, b, c.next())
	case expr.Min:
		return c.branch(c.binary(expr.Less, b.value, a.value), b, a)
	case expr.Max:
		return c.branch(c.binary(expr.Less, a.value, b.value), b, a)
	case expr.Excess:
		return c.branch(c.binary(expr.Less, a.value, b.value), jet{}, c.chain(c.binaryRule(expr.Sub, a.value, b.value), a, b))
	default:
		return c.chain(c.binaryRule(op, a.value, b.value), a, b)
	}
}

func (c *Compiler) room(count int) []ref {
	from := len(c.derivatives)
	c.derivatives = append(c.derivatives, make([]ref, count)...)
	return c.derivatives[from:]
}

func (c *Compiler) input(k int) jet {
	if k == len(c.inputs) {
		c.inputs = append(c.inputs, c.apply(expr.Variable, ref(k), 0, 0))
	}
	result := jet{value: c.inputs[k], gradient: c.room(k + 1)}
	result.gradient[k] = one
	return result
}

func (c *Compiler) newJet(value ref, a, b jet) jet {
	size := max(len(a.gradient), len(b.gradient))
	return jet{value, c.room(size), c.room(size * (size + 1) / 2)}
}

// chain applies the chain rule.
func (c *Compiler) chain(d partials, a, b jet) jet {
	result, k := c.newJet(d.value, a, b), 0
	combine := func(p, x, q, y ref) ref {
		if x == zero && y == zero {
			return zero
		}
		return c.add(c.mul(p, x), c.mul(q, y))
	}
	for i := range result.gradient {
		ai, bi := at(a.gradient, i), at(b.gradient, i)
		result.gradient[i] = combine(d.a, ai, d.b, bi)
		withA, withB := combine(d.aa, ai, d.ab, bi), combine(d.ab, ai, d.bb, bi)
		for j := range i + 1 {
			result.hessian[k] = c.add(combine(d.a, at(a.hessian, k), d.b, at(b.hessian, k)),
				combine(withA, at(a.gradient, j), withB, at(b.gradient, j)))
			k++
		}
	}
	return result
}

// branch chooses each derivative as it does the value, so that nothing of the other side gets through.
func (c *Compiler) branch(condition ref, a, b jet) jet {
	c.program.Branches = true
	result := c.newJet(c.choose(condition, a.value, b.value), a, b)
	for k := range result.gradient {
		result.gradient[k] = c.choose(condition, at(a.gradient, k), at(b.gradient, k))
	}
	for k := range result.hessian {
		result.hessian[k] = c.choose(condition, at(a.hessian, k), at(b.hessian, k))
	}
	return result
}
