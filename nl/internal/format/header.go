package format

import (
	"bytes"

	"malm/internal/memory"
)

// Header is what the first ten lines say.
type Header struct {
	Binary, BigEndian bool
	// Options are the numbers on the first line. Tolerance follows them if the second is 3.
	Options   []int
	Tolerance float64

	Unknowns, Rows, Objectives int
	// Integers holds the ranges of the unknowns that must be whole numbers.
	Integers [4]struct{ From, To int }

	pairs, functions, defined, jacobianEntries, gradientEntries int
}

const (
	maxOptions    = 9
	withTolerance = 3
	// The header has a code for the machine that wrote it: 0 if unstated, 1 for little-endian IEEE, and then this.
	bigEndianIEEE = 2
)

func (p *parser) header() {
	h := &p.file.Header
	p.firstLine()
	var sizes, kinds, nonlinear, machine, discrete, entries, defined, unused [6]int
	p.numbers(&sizes, 3)
	h.Unknowns, h.Rows, h.Objectives = sizes[0], sizes[1], sizes[2]
	if logical := sizes[5]; logical > 0 {
		p.refuse(Unsupported, "the model has %d logical constraint(s), which MALM does not solve; state them as smooth rows", logical)
	}
	p.withinFile(h.Unknowns+h.Rows+h.Objectives, "unknowns, rows and objectives")
	p.skipLine()
	p.numbers(&kinds, 2)
	if h.pairs = kinds[2] + kinds[3]; h.pairs > h.Unknowns {
		p.fail("the header declares more complementarity rows than unknowns")
	}
	p.skipLine()
	p.numbers(&unused, 2)
	p.skipLine()
	p.numbers(&nonlinear, 2)
	p.skipLine()
	p.numbers(&machine, 2)
	p.withinFile(machine[1], "external functions")
	if h.Binary && machine[2] > bigEndianIEEE {
		p.refuse(Unsupported, "the file's numbers are not in IEEE format; write it as text")
	}
	p.skipLine()
	p.numbers(&discrete, 2)
	p.placeIntegers(nonlinear, discrete)
	p.skipLine()
	p.numbers(&entries, 2)
	p.withinFile(entries[0]+entries[1], "entries of derivatives")
	p.skipLine()
	p.numbers(&unused, 2)
	p.skipLine()
	p.numbers(&defined, 5)
	h.defined = defined[0] + defined[1] + defined[2] + defined[3] + defined[4]
	p.withinFile(h.defined, "defined variables")
	p.skipLine()
	h.functions, h.jacobianEntries, h.gradientEntries = machine[1], entries[0], entries[1]
	h.BigEndian = h.Binary && machine[2] == bigEndianIEEE
	p.binary, p.bigEndian = h.Binary, h.BigEndian
}

func (p *parser) firstLine() {
	h := &p.file.Header
	if mark := []byte("\ufeff"); bytes.HasPrefix(p.data, mark) {
		p.at = len(mark)
	}
	switch letter := p.letter(); {
	case len(p.data) == 0:
		p.fail("the file is empty")
	case letter == 'b' || letter == 'B':
		h.Binary = true
	case letter == 0xff || letter == 0xfe:
		p.fail("the file is in UTF-16; save it as ASCII or UTF-8")
	case letter == 0x1f || letter == 0xfd:
		p.fail("the file is compressed; unpack it first")
	case letter != 'g' && letter != 'G':
		p.wrongLetter(letter, `the "g" or "b" that begins an .nl file`)
	}
	if !p.atLineEnd() {
		count := p.integer()
		if count < 0 || count > maxOptions {
			p.fail("the header has %d options, and %d is the most", count, maxOptions)
			return
		}
		h.Options = make([]int, count)
		for k := 0; k < count && !p.atLineEnd(); k++ {
			h.Options[k] = p.integer()
		}
		if count > 1 && h.Options[1] == withTolerance && !p.atLineEnd() {
			h.Tolerance = p.real()
		}
	}
	p.skipLine()
}

// numbers reads the counts on one line. Old writers leave out the later ones.
func (p *parser) numbers(line *[6]int, needed int) {
	for k := 0; k < len(line) && (k < needed || !p.atLineEnd()); k++ {
		if line[k] = p.integer(); line[k] < 0 {
			p.fail("the header has the negative count %d", line[k])
		}
	}
}

// withinFile keeps a header from asking for more memory than the file's length justifies, or than there is.
func (p *parser) withinFile(count int, what string) {
	if count > p.left() {
		p.fail("the header declares %d %s, but only %d bytes follow; the file is damaged or truncated", count, what, p.left())
	}
	const itemBytes = 64 // what the model holds for an unknown or a row
	if needed := itemBytes * float64(count); p.err == nil && needed > memory.Available(needed) {
		p.refuse(TooLarge, "%d %s need %s, which is more than is left", count, what, memory.Text(needed))
	}
}

// placeIntegers follows the format's order of unknowns: nonlinear in both rows and objectives, in rows only,
// in objectives only, and then linear. In each class the integers come last.
func (p *parser) placeIntegers(nonlinear, discrete [6]int) {
	h := &p.file.Header
	ends := [4]int{nonlinear[2], nonlinear[0], max(nonlinear[0], nonlinear[1]), h.Unknowns}
	for class, count := range [4]int{discrete[2], discrete[3], discrete[4], discrete[0] + discrete[1]} {
		if count == 0 {
			continue
		}
		if count > ends[class] || ends[class] > h.Unknowns {
			p.fail("the header declares more integers than unknowns")
		}
		h.Integers[class].From, h.Integers[class].To = ends[class]-count, ends[class]
	}
}
