package shape

import "malm/nl/internal/expr"

// register is twice the number of a kept column, or twice that of a scratch column plus 1.
type register int32

type instruction struct {
	op          expr.Op
	to, a, b, c register
}

type literalColumn struct {
	column int
	value  float64
}

// usage is what the schedule knows of a symbol.
type usage struct {
	// stage is the one that computes it, or stages if none needs it.
	stage Stage
	// varies says that it depends on an input, and kept that it is an output or that a later stage reads it.
	varies, kept bool
	// readers counts the instructions that have yet to read it.
	readers  int32
	register register
}

// operands returns those that the symbol's operator reads.
func (s symbol) operands() (operands [3]ref, count int) {
	switch {
	case s.isLeaf():
		return operands, 0
	case s.op == sign:
		return [3]ref{s.a}, 1
	}
	return [3]ref{s.a, s.b, s.c}, s.op.Operands()
}

// schedule puts each symbol that the result needs into the first stage that needs it, and gives it a column.
func (c *Compiler) schedule(result jet) {
	p := c.program
	p.Inputs, p.Parameters = len(c.inputs), len(c.parameters)
	wanted := [stages][]ref{Value: {result.value}, Gradient: result.gradient, Hessian: result.hessian}
	c.findStages(wanted)
	c.fuse()
	for _, leaves := range [][]ref{c.inputs, c.parameters} {
		for _, r := range leaves {
			c.keep(r.symbol())
		}
	}
	for stage := range stages {
		c.emit(stage)
	}
	for stage, refs := range wanted {
		i, j := 0, 0
		for _, r := range refs {
			if r != zero {
				p.Outputs[stage] = append(p.Outputs[stage], Output{int(c.uses[r.symbol()].register / 2), float64(1 - 2*r.negative()), i, j})
			}
			if j++; j > i || Stage(stage) == Gradient {
				i, j = i+1, 0
			}
		}
	}
}

func (c *Compiler) findStages(wanted [stages][]ref) {
	c.uses = c.uses[:0]
	for _, s := range c.symbols {
		use := usage{stage: stages, varies: s.op == expr.Variable}
		operands, count := s.operands()
		for _, r := range operands[:count] {
			use.varies = use.varies || c.uses[r.symbol()].varies
		}
		c.uses = append(c.uses, use)
	}
	need := func(r ref, stage Stage, output bool) {
		use := &c.uses[r.symbol()]
		first := stage
		if !use.varies {
			first = Constants
		}
		use.kept = use.kept || output || first != stage || use.stage != stages && use.stage != first
		use.stage = min(use.stage, first)
	}
	for stage, refs := range wanted {
		for _, r := range refs {
			if r != zero {
				need(r, Stage(stage), true)
			}
		}
	}
	for k := len(c.symbols) - 1; k >= 0; k-- {
		if stage := c.uses[k].stage; stage != stages {
			operands, count := c.symbols[k].operands()
			for _, r := range operands[:count] {
				need(r, stage, false)
				c.uses[r.symbol()].readers++
			}
		}
	}
}

// fuse joins a sum with a product that only it reads, which saves a pass over the lanes.
func (c *Compiler) fuse() {
	for k, s := range c.symbols {
		if c.uses[k].stage == stages || s.op != expr.Add && s.op != expr.Sub {
			continue
		}
		for side, pair := range [2][2]ref{{s.a, s.b}, {s.b, s.a}} {
			product, use := c.symbols[pair[0].symbol()], &c.uses[pair[0].symbol()]
			if product.op != expr.Mul || use.kept || use.readers != 1 {
				continue
			}
			op := mulAdd
			if s.op == expr.Sub {
				op = [2]expr.Op{mulSub, subMul}[side]
			}
			c.symbols[k], use.stage = symbol{op, product.a, product.b, pair[1]}, stages
			break
		}
	}
}

func (c *Compiler) keep(k int) {
	c.uses[k].register, c.uses[k].kept = register(2*c.program.Columns), true
	c.program.Columns++
}

// emit writes a stage's code. A scratch column is used again after its last reader, so that few leave the cache.
func (c *Compiler) emit(stage Stage) {
	p := c.program
	var free []register
	scratch := 0
	for k, s := range c.symbols {
		use := &c.uses[k]
		if use.stage != stage || s.isLeaf() && s.op != literal {
			continue
		}
		if s.op == literal {
			p.literals = append(p.literals, literalColumn{p.Columns, s.value()})
			c.keep(k)
			continue
		}
		var read [3]register
		operands, count := s.operands()
		for slot, r := range operands[:count] {
			operand := &c.uses[r.symbol()]
			read[slot] = operand.register
			if operand.readers--; operand.readers == 0 && !operand.kept {
				free = append(free, operand.register)
			}
		}
		switch last := len(free) - 1; {
		case use.kept:
			c.keep(k)
		case last >= 0:
			use.register, free = free[last], free[:last]
		default:
			use.register = register(2*scratch + 1)
			scratch++
		}
		p.code[stage] = append(p.code[stage], instruction{s.op, use.register, read[0], read[1], read[2]})
		p.Cost[stage] += cost(s.op)
	}
	p.Scratch = max(p.Scratch, scratch)
}

func cost(op expr.Op) int {
	const arithmetic, library = 1, 15
	if op >= expr.Exp && op <= expr.Atanh || op == expr.Pow || op == expr.Atan2 {
		return library
	}
	return arithmetic
}
