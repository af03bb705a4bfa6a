package deriv

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"malm/solver/internal/sparse"
)

const (
	// mostSets limits the sets of variables that a check starts with. Further groups share a set,
	// so that a right gradient of 100,000 entries takes thousands of calls, not 200,000.
	mostSets = 500
	// A variable below this share of 1 may be small by chance, and is checked in both units.
	smallByChance = 1e-2
)

// Mismatch is an entry of a derivative that differences contradict.
type Mismatch struct {
	Row, Column      int
	Given, Estimated float64
}

// Check returns the wrong entries of a Jacobian of f at x, ordered by row and column. That includes entries
// which the pattern omits, with 0 as the value given. The pattern is stored by rows; if symmetric, it is a lower
// triangle, and so are the entries returned. Rows with skip[i], and fixed variables, are not checked.
// If f fails, the entries found so far are returned with its error.
//
// Variables move together, in sets, along a fixed random direction. A row that does not change as its given
// derivatives predict is traced to its variables by moving parts of the set.
func Check(pattern sparse.Pattern, values []float64, symmetric bool, skip []bool, f Function, x []float64, box Box) ([]Mismatch, error) {
	var rows []int32
	for i := range pattern.Lines() {
		if (skip == nil || !skip[i]) && !(symmetric && box.fixed(i)) {
			rows = append(rows, int32(i))
		}
	}
	if len(rows) == 0 {
		return nil, nil
	}
	c := newChecker(pattern, values, symmetric, f, x, box)
	err := f(c.fx, c.point)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(rows, func(i int32) bool { return !finite(c.fx[i]) }) {
		return nil, ErrUndefined
	}
	var all, small []int32
	for j := range x {
		if box.fixed(j) {
			continue
		}
		all = append(all, int32(j))
		if box.scale(j) == 0 && box.unit(j, x[j]) < smallByChance*box.unit(j, 1) {
			small = append(small, int32(j))
		}
	}
	unit := func(j int) float64 { return box.unit(j, cmp.Or(box.scale(j), x[j])) }
	if err = c.checkAll(all, rows, unit); err == nil {
		err = c.checkAll(small, rows, func(j int) float64 { return box.unit(j, 1) })
	}
	return ordered(c.found, symmetric), err
}

func ordered(found []Mismatch, symmetric bool) []Mismatch {
	for k, m := range found {
		if symmetric && m.Row < m.Column {
			found[k].Row, found[k].Column = m.Column, m.Row
		}
	}
	byPlace := func(a, b Mismatch) int { return cmp.Or(a.Row-b.Row, a.Column-b.Column) }
	slices.SortStableFunc(found, byPlace)
	return slices.CompactFunc(found, func(a, b Mismatch) bool { return byPlace(a, b) == 0 })
}

type checker struct {
	columns
	values            []float64
	f                 Function
	box               Box
	x, fx, point, out []float64
	// direction is how far each variable moves in a step of 1.
	direction []float64
	// terms is Σ|Jᵢⱼ·xⱼ| for each row, and scale its largest change by one variable in a step of 1.
	terms, scale []float64
	// predicted and largest are room for the sum and the largest of a row's changes, as given.
	predicted, largest []float64
	readings           []reading
	found              []Mismatch
}

func newChecker(pattern sparse.Pattern, values []float64, symmetric bool, f Function, x []float64, box Box) *checker {
	n := len(x)
	perRow := func() []float64 { return make([]float64, pattern.Lines()) }
	c := &checker{values: values, f: f, box: box, x: x, point: slices.Clone(x), direction: make([]float64, n),
		fx: perRow(), out: perRow(), terms: perRow(), scale: perRow(), predicted: perRow(), largest: perRow()}
	if symmetric {
		c.columns = mirrored(pattern, n, func(_, _ int32) bool { return true })
	} else {
		c.columns = gather(n, func(add func(row, column, slot int32)) { eachEntry(pattern, add) })
	}
	for j := range int32(n) {
		for k, end := c.span(j); k < end && !box.fixed(int(j)); k++ {
			c.terms[c.Index[k]] += math.Abs(c.given(k) * x[j])
		}
	}
	return c
}

// given counts a value that is not finite as 0, so that it does not hide the rest of its row.
func (c *checker) given(k int32) float64 {
	if v := c.values[c.slot[k]]; finite(v) {
		return v
	}
	return 0
}

// checkAll checks the columns of some variables, in the given units.
func (c *checker) checkAll(members, rows []int32, unit func(j int) float64) error {
	// Random lengths keep two errors from cancelling.
	random := rand.New(rand.NewPCG(1, 1))
	for _, j := range members {
		length := unit(int(j)) * (0.5 + random.Float64()/2)
		if c.box.Upper[j]-c.x[j] < c.x[j]-c.box.Lower[j] {
			length = -length
		}
		c.direction[j] = length
		for k, end := c.span(j); k < end; k++ {
			c.scale[c.Index[k]] = max(c.scale[c.Index[k]], math.Abs(c.given(k)*length))
		}
	}
	groups := colour(c.Pattern, len(c.fx), members)
	stride := (groups.Lines() + mostSets - 1) / mostSets
	for g := 0; g < groups.Lines(); g += stride {
		if err := c.checkSet(groups.Index[groups.Start[g]:groups.Start[min(g+stride, groups.Lines())]], rows); err != nil {
			return err
		}
	}
	return nil
}

// checkSet turns round, and then splits the set, where the function has no value.
func (c *checker) checkSet(set, rows []int32) error {
	if err := c.defined(set, rows); errors.Is(err, ErrUndefined) {
		c.turn(set)
		if err = c.defined(set, rows); errors.Is(err, ErrUndefined) && len(set) > 1 {
			if err = c.checkSet(set[:len(set)/2], rows); err != nil {
				return err
			}
			return c.checkSet(set[len(set)/2:], rows)
		}
		if err != nil && !errors.Is(err, ErrUndefined) {
			return err
		}
	} else if err != nil {
		return err
	}
	suspects, err := c.screen(set, rows)
	if err != nil {
		return err
	}
	faults, err := c.climb(set, suspects, c.fullLadder(set))
	if err != nil {
		return err
	}
	return c.trace(set, faults)
}

// turn reverses the variables that have room to go the other way.
func (c *checker) turn(set []int32) {
	for _, j := range set {
		if far := c.x[j] - 3*stepOf(screeningRung)*c.direction[j]; c.box.clip(int(j), far) == far {
			c.direction[j] = -c.direction[j]
		}
	}
}

// trace finds the variables of a set that cause its faults. Each bit of a variable's place splits the set in
// two. A fault with a single cause shows in one half of every split, which spells out that place. Other faults
// are traced in the even and in the odd places apart, which separates neighbours soonest.
func (c *checker) trace(set []int32, faults []fault) error {
	if len(faults) == 0 {
		return nil
	}
	place := make(map[int32]int, len(faults))
	var firstHalves [2][]fault
	single := slices.Clone(faults)
	for bit := 1; bit < len(set) && len(single) > 0; bit *= 2 {
		var halves [2][]fault
		for side := range halves {
			var err error
			if halves[side], err = c.climb(half(set, bit, side), rowsOf(single), around(single)); err != nil {
				return err
			}
		}
		if bit == 1 {
			firstHalves = halves
		}
		single = slices.DeleteFunc(single, func(f fault) bool {
			high := has(halves[1], f.row)
			if high {
				place[f.row] |= bit
			}
			return high == has(halves[0], f.row) || place[f.row] >= len(set)
		})
	}
	for _, f := range single {
		c.report(f, set[place[f.row]])
	}
	for side, rest := range firstHalves {
		rest = slices.DeleteFunc(rest, func(f fault) bool { return has(single, f.row) })
		if err := c.trace(half(set, 1, side), rest); err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) report(f fault, j int32) {
	m := Mismatch{Row: int(f.row), Column: int(j), Estimated: f.defect / c.direction[j]}
	if k, ok := slices.BinarySearch(c.Line(int(j)), f.row); ok {
		entry := c.Start[j] + int32(k)
		m.Given, m.Estimated = c.values[c.slot[entry]], m.Estimated+c.given(entry)
	}
	c.found = append(c.found, m)
}

// half returns the variables whose place has the bit clear, for side 0, or set.
func half(set []int32, bit, side int) []int32 {
	var part []int32
	for place, j := range set {
		if place&bit == side*bit {
			part = append(part, j)
		}
	}
	return part
}

func rowsOf(faults []fault) []int32 {
	rows := make([]int32, len(faults))
	for k, f := range faults {
		rows[k] = f.row
	}
	return rows
}

func has(faults []fault, row int32) bool {
	_, ok := slices.BinarySearchFunc(faults, row, func(f fault, row int32) int { return cmp.Compare(f.row, row) })
	return ok
}
