package format

import (
	"math"

	"malm/nl/internal/expr"
)

func (p *parser) segment() {
	f := p.file
	switch letter := p.letter(); letter {
	case 'C':
		if i, ok := p.index(len(f.Rows), "row"); ok {
			p.once(&p.rowSeen[i], seenBody, letter)
			p.endLine()
			f.Rows[i].Nodes = p.expression()
		}
	case 'O':
		if i, ok := p.index(len(f.Objectives), "objective"); ok {
			p.once(&p.goalSeen[i], seenBody, letter)
			f.Maximise[i] = p.integer() != 0
			p.endLine()
			f.Objectives[i].Nodes = p.expression()
		}
	case 'J':
		if i, ok := p.index(len(f.Rows), "row"); ok {
			p.once(&p.rowSeen[i], seenLinear, letter)
			f.Rows[i].Linear = p.linearSegment(&p.jacobianEntries)
		}
	case 'G':
		if i, ok := p.index(len(f.Objectives), "objective"); ok {
			p.once(&p.goalSeen[i], seenLinear, letter)
			f.Objectives[i].Linear = p.linearSegment(&p.gradientEntries)
		}
	case 'V':
		p.definedVariable()
	case 'F':
		p.externalFunction()
	case 'S':
		p.suffix()
	case 'b':
		p.once(&p.seen, seenBounds, letter)
		p.intervals(f.XLower, f.XUpper, false)
	case 'r':
		p.once(&p.seen, seenLimits, letter)
		p.intervals(f.CLower, f.CUpper, true)
	case 'x':
		p.values(f.X, "unknown")
	case 'd':
		p.duals()
	case 'k', 'K':
		p.skipColumnCounts()
	case 'L':
		p.refuse(Unsupported, "the model has a logical constraint, which MALM does not solve; state it as smooth rows")
	default:
		p.betweenSegments(letter)
	}
}

// betweenSegments passes empty lines and comments.
func (p *parser) betweenSegments(letter byte) {
	if p.at--; p.binary || !p.atLineEnd() {
		p.expected("the letter of a segment")
	} else if letter == '#' || p.left() > 0 {
		p.skipLine()
	}
}

func (p *parser) once(seen *uint8, bit uint8, letter byte) {
	if *seen&bit != 0 {
		p.fail("this %c segment comes twice", letter)
	}
	*seen |= bit
}

func (p *parser) linearSegment(total *int) expr.Span {
	count := p.count("entries")
	*total += count
	p.endLine()
	return p.linearPart(count)
}

func (p *parser) linearPart(count int) expr.Span {
	f := p.file
	from := len(f.Variables)
	for ; count > 0 && p.err == nil; count-- {
		f.PushLinear(p.variable(), p.finite("a coefficient"))
		p.endLine()
	}
	return expr.Span{From: int32(from), To: int32(len(f.Variables))}
}

// variable reads the number of an unknown or a defined variable, and returns its index in a node.
func (p *parser) variable() int32 {
	j := p.integer()
	if n := p.file.Unknowns; j < 0 || j >= n+len(p.place) {
		p.fail("there is no variable %d; the header declares %d, numbered from 0", j, n+len(p.place))
	} else if j >= n {
		if p.place[j-n] == 0 {
			p.fail("defined variable %d is used before its V segment has ended", j)
		}
		return p.place[j-n] - 1
	}
	return int32(j)
}

func (p *parser) definedVariable() {
	f := p.file
	k := p.integer() - f.Unknowns
	if k < 0 || k >= len(p.place) || p.place[k] != 0 {
		p.fail("variable %d is not one of the header's %d defined variables, or is defined twice", k+f.Unknowns, len(p.place))
		return
	}
	count := p.count("entries")
	p.integer() // which function uses it
	p.endLine()
	linear := p.linearPart(count)
	p.place[k] = 1 + p.define(expr.Definition{Function: expr.Function{Linear: linear, Nodes: p.expression()}})
}

// define adds a definition, and returns its index in a node.
func (p *parser) define(definition expr.Definition) int32 {
	f := p.file
	f.Defined = append(f.Defined, definition)
	return int32(f.Unknowns + len(f.Defined) - 1)
}

func (p *parser) externalFunction() {
	if i, ok := p.index(len(p.file.Externals), "external function"); ok {
		p.integer() // whether it takes strings, and how many arguments: its library says both again
		p.integer()
		p.file.Externals[i] = p.name()
		p.endLine()
	}
}

func (p *parser) suffix() {
	const targetBits, realBit = 3, 4
	h := &p.file.Header
	kind, count := p.integer(), p.count("values")
	s := Suffix{Name: p.name(), Target: Target(kind & targetBits), Real: kind&realBit != 0}
	p.endLine()
	size := [...]int{h.Unknowns, h.Rows, h.Objectives, 1}[s.Target]
	what := [...]string{"unknown", "row", "objective", "problem"}[s.Target]
	for ; count > 0 && p.err == nil; count-- {
		index, _ := p.index(size, what)
		if s.Indices = append(s.Indices, int32(index)); s.Real || !p.binary {
			s.Values = append(s.Values, p.real())
		} else {
			s.Values = append(s.Values, float64(p.integer()))
		}
		p.endLine()
	}
	p.file.Suffixes = append(p.file.Suffixes, s)
}

func (p *parser) intervals(lower, upper []float64, rows bool) {
	p.endLine()
	for k := 0; k < len(lower) && p.err == nil; k++ {
		low, high := math.Inf(-1), math.Inf(1)
		switch letter := p.letter(); {
		case letter == '0':
			low, high = p.real(), p.real()
		case letter == '1':
			high = p.real()
		case letter == '2':
			low = p.real()
		case letter == '3':
		case letter == '4':
			low = p.real()
			high = low
		case letter == '5' && rows:
			p.pair(k)
		default:
			p.wrongLetter(letter, "the digit for a kind of limit")
		}
		lower[k], upper[k] = low, high
		p.endLine()
	}
}

func (p *parser) pair(row int) {
	p.integer() // which of the unknown's bounds are finite
	j := p.integer()
	if j < 1 || j > p.file.Unknowns {
		p.fail("row %d is complementary to unknown %d, which is not from 1 to %d", row, j, p.file.Unknowns)
	}
	p.file.Pairs = append(p.file.Pairs, Pair{row, j - 1})
}

// values reads the entries of a start, and returns their number.
func (p *parser) values(into []float64, what string) int {
	count := p.count("values")
	p.endLine()
	for range count {
		k, ok := p.index(len(into), what)
		if !ok {
			break
		}
		into[k] = p.finite("a starting value")
		p.endLine()
	}
	return count
}

func (p *parser) duals() {
	f := p.file
	if before := p.at; f.Duals == nil {
		if p.integer() == 0 {
			p.endLine()
			return
		}
		p.at, f.Duals = before, make([]float64, len(f.Rows))
	}
	p.values(f.Duals, "row")
}

// skipColumnCounts passes the k segment, which only repeats what the J segments say.
func (p *parser) skipColumnCounts() {
	count := p.count("column counts")
	p.endLine()
	for ; count > 0 && p.err == nil; count-- {
		p.integer()
		p.endLine()
	}
}
