package shape

import (
	"math"

	"malm/nl/internal/expr"
)

// partials are an operator's value, and its derivatives in its operands a and b.
type partials struct{ value, a, b, aa, ab, bb ref }

func (g *algebra) unaryRule(op expr.Op, a ref) partials {
	switch op {
	case expr.Neg:
		return partials{value: neg(a), a: neg(one)}
	case expr.Square:
		return g.powerRule(a, g.number(2))
	case expr.Not:
		return partials{value: g.binary(expr.Equal, a, zero)}
	}
	v := g.unary(op, a)
	slope, curvature := g.unaryDerivatives(op, a, v)
	return partials{value: v, a: slope, aa: curvature}
}

// unaryDerivatives returns the first two derivatives of v = op(a).
func (g *algebra) unaryDerivatives(op expr.Op, a, v ref) (slope, curvature ref) {
	two := g.number(2)
	oneLessSquare := func() ref { return g.mul(g.sub(one, a), g.add(one, a)) }
	onePlusSquare := func() ref { return g.add(one, g.mul(a, a)) }
	inverseRoot := func(of, factor ref) (ref, ref) { // 1/√of, where of′ = −2·factor
		r := g.div(one, g.unary(expr.Sqrt, of))
		return r, g.mul(factor, g.power(r, 3))
	}
	switch op {
	case expr.Abs:
		return g.unary(sign, a), zero
	case expr.Sqrt:
		slope = g.div(g.number(0.5), v)
		return slope, g.div(g.mul(g.number(-0.5), slope), a)
	case expr.Exp:
		return v, v
	case expr.Log:
		slope = g.div(one, a)
		return slope, neg(g.mul(slope, slope))
	case expr.Log10:
		slope = g.div(g.number(math.Log10E), a)
		return slope, neg(g.div(slope, a))
	case expr.Sin:
		return g.unary(expr.Cos, a), neg(v)
	case expr.Cos:
		return neg(g.unary(expr.Sin, a)), neg(v)
	case expr.Tan:
		slope = g.add(one, g.mul(v, v))
		return slope, g.mul(g.mul(two, v), slope)
	case expr.Sinh:
		return g.unary(expr.Cosh, a), v
	case expr.Cosh:
		return g.unary(expr.Sinh, a), v
	case expr.Tanh: // 1 − v² would cancel
		slope = g.power(g.div(one, g.unary(expr.Cosh, a)), 2)
		return slope, neg(g.mul(g.mul(two, v), slope))
	case expr.Asin:
		return inverseRoot(oneLessSquare(), a)
	case expr.Acos:
		slope, curvature = inverseRoot(oneLessSquare(), a)
		return neg(slope), neg(curvature)
	case expr.Asinh:
		return inverseRoot(onePlusSquare(), neg(a))
	case expr.Acosh:
		return inverseRoot(neg(oneLessSquare()), neg(a))
	case expr.Atan:
		slope = g.div(one, onePlusSquare())
		return slope, neg(g.mul(g.mul(two, a), g.mul(slope, slope)))
	case expr.Atanh:
		slope = g.div(one, oneLessSquare())
		return slope, g.mul(g.mul(two, a), g.mul(slope, slope))
	default: // steps
		return zero, zero
	}
}

func (g *algebra) binaryRule(op expr.Op, a, b ref) partials {
	truth := func(r ref) ref { return g.binary(expr.NotEqual, r, zero) }
	switch op {
	case expr.Add:
		return partials{value: g.add(a, b), a: one, b: one}
	case expr.Sub:
		return partials{value: g.sub(a, b), a: one, b: neg(one)}
	case expr.Mul:
		return partials{value: g.mul(a, b), a: b, b: a, ab: one}
	case expr.Div:
		v, inverse := g.div(a, b), g.div(one, b)
		inB := neg(g.mul(v, inverse))
		return partials{value: v, a: inverse, b: inB, ab: neg(g.mul(inverse, inverse)), bb: g.mul(g.mul(g.number(-2), inB), inverse)}
	case expr.Pow:
		return g.powerRule(a, b)
	case expr.Atan2:
		radius := g.add(g.mul(a, a), g.mul(b, b))
		inA, inB := g.div(b, radius), neg(g.div(a, radius))
		aa := g.mul(g.number(2), g.mul(inA, inB))
		return partials{g.binary(op, a, b), inA, inB, aa, g.mul(g.sub(inB, inA), g.add(inB, inA)), neg(aa)}
	case expr.Remainder:
		return partials{value: g.binary(op, a, b), a: one, b: neg(g.binary(expr.Quotient, a, b))}
	case expr.Greater:
		return partials{value: g.binary(expr.Less, b, a)}
	case expr.GreaterEqual:
		return partials{value: g.binary(expr.LessEqual, b, a)}
	case expr.And:
		return partials{value: g.choose(a, truth(b), zero)}
	case expr.Or:
		return partials{value: g.choose(a, one, truth(b))}
	case expr.Iff:
		return partials{value: g.binary(expr.Equal, truth(a), truth(b))}
	default: // steps
		return partials{value: g.binary(op, a, b)}
	}
}

func (g *algebra) powerRule(a, b ref) partials {
	less := g.sub(b, one)
	if exponent, ok := g.literalValue(b); ok && exponent == math.Trunc(exponent) && math.Abs(exponent) <= MaxExponent {
		k := int(exponent)
		return partials{value: g.power(a, k), a: g.mul(b, g.power(a, k-1)), aa: g.mul(g.mul(b, less), g.power(a, k-2))}
	}
	lower := func(exponent, above ref) ref { return g.apply(lowerPower, g.operand(a), g.operand(exponent), above) }
	v := g.binary(expr.Pow, a, b)
	once := lower(less, v)
	// At a = 0 the logarithm multiplies only powers of a, which vanish faster.
	log := g.choose(a, g.unary(expr.Log, a), zero)
	inB := g.mul(v, log)
	return partials{value: v, a: g.mul(b, once), b: inB, aa: g.mul(g.mul(b, less), lower(g.sub(less, one), once)),
		ab: g.mul(once, g.add(one, g.mul(b, log))), bb: g.mul(inB, log)}
}
