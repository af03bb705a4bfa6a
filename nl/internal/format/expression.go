package format

import (
	"slices"

	"malm/nl/internal/expr"
)

// The limits on calls of external functions. Operators have none.
const (
	MaxCallDepth = 1000
	MaxArguments = 1000
)

// operators maps the format's codes to operators with the same operands. Number stands for none.
var operators = [...]expr.Op{
	0: expr.Add, 1: expr.Sub, 2: expr.Mul, 3: expr.Div, 4: expr.Remainder, 5: expr.Pow, 6: expr.Excess,
	13: expr.Floor, 14: expr.Ceil, 15: expr.Abs, 16: expr.Neg, 20: expr.Or, 21: expr.And,
	22: expr.Less, 23: expr.LessEqual, 24: expr.Equal, 28: expr.GreaterEqual, 29: expr.Greater, 30: expr.NotEqual,
	34: expr.Not, 35: expr.If, 37: expr.Tanh, 38: expr.Tan, 39: expr.Sqrt, 40: expr.Sinh, 41: expr.Sin, 42: expr.Log10,
	43: expr.Log, 44: expr.Exp, 45: expr.Cosh, 46: expr.Cos, 47: expr.Atanh, 48: expr.Atan2, 49: expr.Atan,
	50: expr.Asinh, 51: expr.Asin, 52: expr.Acosh, 53: expr.Acos,
	55: expr.Quotient, 56: expr.Precision, 57: expr.Round, 58: expr.Trunc,
	// atleast, atmost, exactly and their negations compare a number with a count.
	62: expr.LessEqual, 63: expr.GreaterEqual, 66: expr.Equal, 67: expr.Greater, 68: expr.Less, 69: expr.NotEqual,
	72: expr.If, 73: expr.Iff, 76: expr.Pow, 77: expr.Square, 78: expr.Pow,
}

// The codes of operators that take lists.
const (
	minList, maxList, sumList, countList, piecewise, allList, anyList = 11, 12, 54, 59, 64, 70, 71
)

var unsupported = map[int]string{60: "numberof", 61: "numberof", 65: "if-then-else on strings", 74: "alldiff", 75: "!alldiff"}

func (p *parser) expression() expr.Span {
	f := p.file
	from := len(f.Nodes)
	for open := 1; open > 0 && p.err == nil; open-- {
		switch letter := p.letter(); letter {
		case 'o':
			code := p.integer()
			if uint(code) < uint(len(operators)) && operators[code] != expr.Number {
				f.Nodes = append(f.Nodes, expr.Node{Op: operators[code]})
				open += operators[code].Operands()
				p.endLine()
			} else {
				open += p.listOperator(code, open)
			}
		case 'v':
			f.PushVariable(p.variable())
			p.endLine()
		case 'f':
			p.call()
		default:
			f.PushNumber(p.constant(letter, "an operator, a variable or a number"))
		}
	}
	return expr.Span{From: int32(from), To: int32(len(f.Nodes))}
}

func (p *parser) constant(letter byte, what string) (value float64) {
	switch letter {
	case 'n':
		value = p.real()
	case 's':
		value = float64(p.short())
	case 'l':
		value = float64(p.integer())
	default:
		p.wrongLetter(letter, what)
	}
	p.endLine()
	return value
}

// listOperator writes an operator on a list as a chain of those on pairs, and returns how many operands are to come.
func (p *parser) listOperator(code, open int) int {
	var op expr.Op
	empty := 0.0
	switch code {
	case sumList, countList:
		op = expr.Add
	case minList:
		op = expr.Min
	case maxList:
		op = expr.Max
	case allList:
		op, empty = expr.And, 1
	case anyList:
		op = expr.Or
	case piecewise:
		p.piecewiseLinear()
		return 0
	default:
		if name, known := unsupported[code]; known {
			p.refuse(Unsupported, "the model uses %s, which MALM does not solve", name)
		}
		p.fail("there is no operator o%d", code)
		return 0
	}
	p.endLine()
	count := p.count("operands")
	if open+count > p.left() {
		p.fail("%d operands cannot follow in the %d bytes that are left; the file is damaged or truncated", open+count-1, p.left())
		return 0
	}
	if count == 0 {
		if op == expr.Min || op == expr.Max {
			p.fail("min or max has no operands")
		}
		p.file.PushNumber(empty)
	}
	p.endLine()
	for range count - 1 {
		p.file.Push(op)
	}
	return count
}

// piecewiseLinear writes the function that is 0 at 0, with slopes sₖ between breakpoints bₖ, as
// s₀x + Σ (sₖ − sₖ₋₁)(max(x, bₖ) − max(0, bₖ)).
func (p *parser) piecewiseLinear() {
	p.endLine()
	slopes := p.count("slopes")
	if slopes == 0 {
		p.fail("a piecewise linear term has no slopes")
	}
	p.endLine()
	var numbers []float64
	for len(numbers) < 2*slopes-1 && p.err == nil {
		numbers = append(numbers, p.constant(p.letter(), "a slope or a breakpoint"))
	}
	if letter := p.letter(); letter != 'v' {
		p.wrongLetter(letter, "the variable of a piecewise linear term")
	}
	x, f := p.variable(), p.file
	if p.endLine(); p.err != nil {
		return
	}
	for k := 1; k < len(numbers); k += 2 {
		f.Push(expr.Add, expr.Mul)
		f.PushNumber(numbers[k+1] - numbers[k-1])
		f.Push(expr.Sub, expr.Max)
		f.PushVariable(x)
		f.PushNumber(numbers[k])
		f.PushNumber(max(0, numbers[k]))
	}
	f.Push(expr.Mul)
	f.PushNumber(numbers[0])
	f.PushVariable(x)
}

// call makes the call of an external function a defined variable.
func (p *parser) call() {
	f := p.file
	function, ok := p.index(len(f.Externals), "external function")
	count := p.count("arguments")
	switch {
	case ok && f.Externals[function] == "":
		p.fail("external function %d is used before its F segment", function)
	case count > MaxArguments:
		p.fail("an external function has %d arguments, and the limit is %d", count, MaxArguments)
	case p.callDepth == MaxCallDepth:
		p.fail("calls of external functions are nested deeper than the limit of %d", MaxCallDepth)
	}
	p.endLine()
	call := &expr.Call{Function: function}
	p.callDepth++
	for ; count > 0 && p.err == nil; count-- {
		var argument expr.Argument
		if p.left() > 0 && p.data[p.at] == 'h' {
			p.letter()
			argument.Text = p.text()
			p.endLine()
		} else {
			from := p.expression().From
			argument.Nodes, f.Nodes = slices.Clone(f.Nodes[from:]), f.Nodes[:from]
		}
		call.Arguments = append(call.Arguments, argument)
	}
	p.callDepth--
	f.PushVariable(p.define(expr.Definition{Call: call}))
}
