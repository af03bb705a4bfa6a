// Package format parses AMPL's .nl files, text and binary. The format is that of D. Gay, "Writing .nl Files".
package format

import (
	"malm/internal/memory"
	"malm/nl/internal/expr"
)

// File is the content of an .nl file.
type File struct {
	Header Header
	expr.Graph
	Rows, Objectives []expr.Function
	Maximise         []bool

	X, XLower, XUpper, CLower, CUpper []float64
	// Duals is nil if the file gives none.
	Duals    []float64
	Pairs    []Pair
	Suffixes []Suffix
	// Externals are the names of the external functions.
	Externals []string
	// Notes tell the user what was mended.
	Notes []string
}

// Pair says that a row is complementary to an unknown's bounds.
type Pair struct{ Row, Unknown int }

// Target is what a suffix's values belong to.
type Target int

// The targets, with the format's numbers.
const (
	Unknowns Target = iota
	Rows
	Objectives
	Problem
)

// Suffix is a named list of values. Those that are not listed are 0.
type Suffix struct {
	Name   string
	Target Target
	// Real is false if the file declares the values as whole numbers.
	Real    bool
	Indices []int32
	Values  []float64
}

type parser struct {
	scanner
	file *File
	// place maps a defined variable's number, less the unknowns, to its index in a node. It is 0 until it is defined.
	place []int32
	// seen holds the segments that may come only once: a bit for each letter, for the whole file and for each function.
	seen              uint8
	rowSeen, goalSeen []uint8
	jacobianEntries   int
	gradientEntries   int
	callDepth         int
}

// The bits of the parser's seen, and of its rowSeen and goalSeen.
const (
	seenBounds, seenLimits = 1, 2
	seenBody, seenLinear   = 1, 2
)

// usualNodeBytes is about the least that real files spend on a node. It only sizes the first allocation.
const usualNodeBytes = 4

// Parse reads a whole file, which must have at most 2³⁰ bytes. It keeps no reference to data.
func Parse(data []byte) (*File, *Error) {
	p := parse(data, 0)
	if p.err == nil {
		return p.file, nil
	}
	// Pyomo's first writer does not count the complementarity rows. A file cannot be complete with both counts.
	if pairs := p.file.Header.pairs; pairs > 0 {
		if again := parse(data, pairs); again.err == nil {
			again.file.Notes = append(again.file.Notes, "The header's count of rows leaves out the complementarity rows. All rows were read.")
			return again.file, nil
		}
	}
	return nil, p.err
}

func parse(data []byte, uncountedRows int) *parser {
	p := &parser{scanner: scanner{data: data}, file: &File{}}
	if p.header(); p.err == nil {
		p.file.Header.Rows += uncountedRows
		p.allocate()
	}
	for p.left() > 0 {
		p.segment()
	}
	if p.err == nil {
		p.checkComplete()
	}
	return p
}

func (p *parser) allocate() {
	f, h := p.file, &p.file.Header
	f.Unknowns = h.Unknowns
	f.X, f.XLower, f.XUpper = make([]float64, h.Unknowns), make([]float64, h.Unknowns), make([]float64, h.Unknowns)
	f.CLower, f.CUpper = make([]float64, h.Rows), make([]float64, h.Rows)
	f.Rows, p.rowSeen = memory.Slab[expr.Function](h.Rows), make([]uint8, h.Rows)
	f.Objectives, p.goalSeen = make([]expr.Function, h.Objectives), make([]uint8, h.Objectives)
	f.Maximise, f.Externals, p.place = make([]bool, h.Objectives), make([]string, h.functions), make([]int32, h.defined)
	f.Defined = memory.Slab[expr.Definition](h.defined)[:0]
	entries := h.jacobianEntries + h.gradientEntries + h.defined
	f.Variables, f.Coefficients = memory.Slab[int32](entries)[:0], memory.Slab[float64](entries)[:0]
	nodes := max(0, p.left()/usualNodeBytes-2*(entries+h.Unknowns+h.Rows))
	f.Nodes, f.Numbers = memory.Slab[expr.Node](nodes)[:0], memory.Slab[float64](nodes / 4)[:0]
}

// checkComplete finds a file that was cut between two segments.
func (p *parser) checkComplete() {
	const truncated = "; the file is truncated or damaged"
	h := &p.file.Header
	for i, seen := range p.rowSeen {
		if seen&seenBody == 0 {
			p.fail("row %d has no C segment"+truncated, i)
			return
		}
	}
	for i, seen := range p.goalSeen {
		if seen&seenBody == 0 {
			p.fail("objective %d has no O segment"+truncated, i)
			return
		}
	}
	switch {
	case h.Unknowns > 0 && p.seen&seenBounds == 0:
		p.fail("there is no b segment, with the bounds" + truncated)
	case h.Rows > 0 && p.seen&seenLimits == 0:
		p.fail("there is no r segment, with the rows' limits" + truncated)
	case p.jacobianEntries < h.jacobianEntries:
		p.fail("the J segments hold %d of the header's %d entries"+truncated, p.jacobianEntries, h.jacobianEntries)
	case p.gradientEntries < h.gradientEntries:
		p.fail("the G segments hold %d of the header's %d entries"+truncated, p.gradientEntries, h.gradientEntries)
	}
}
