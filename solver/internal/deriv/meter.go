package deriv

import (
	"errors"
	"math"
	"slices"

	"malm/solver/internal/vec"
)

const (
	// faintestNoise is the share of a row's terms below which noise counts as rounding. A thorough measurement follows
	// any failure, whatever its cause, and so asks for thoroughMargin times as much.
	faintestNoise, thoroughMargin = 1e-13, 100
	// noiseDeviations turns a standard deviation into a bound.
	noiseDeviations = 3
	// Noise shows alike, within the factor levelSpread, in the differences of three orders from lowestOrder on.
	lowestOrder, levelSpread = 3, 4
	// One kink or jump reaches at most lowestOrder differences. Noise lifts more of them above this share of the largest.
	denseShare = 0.03
	// Where a shorter spacing has shown a smooth row, noise stays below this share of the row's change. Kinks do not.
	jumpShare = 0.02
	// finestMeterSpacing tells noise from a smooth feature that the other spacings jump.
	finestMeterSpacing = 1e-12
)

var (
	// The nodes are uneven, so that the stairs of a rounded function cannot fall into step with them.
	meterNodes = [...]float64{0, 1.137, 1.921, 3.083, 3.863, 5.171, 5.953, 7.109, 8}
	// The spacings are shares of the variables' sizes. The last serves only rows that the others leave still.
	meterSpacings = [...]float64{1.1e-6, 3.3e-5, 1.1e-3, 0.021, 0.15}
)

// Meter measures the noise of functions by Moré and Wild's method, ECnoise. Along a line with a short spacing, the
// differences of a smooth function vanish as their order rises, while those of noise keep their size and change sign.
// A table costs eight calls, whatever the numbers of variables and rows.
type Meter struct {
	// Size is the length on which the functions vary with each variable. The caller sets it.
	Size []float64
	// Floor is the noise that each row would have from rounding, or +Inf to leave the row out. The caller sets it.
	Floor []float64
	// Noise bounds the error of each row's values. It is 0 where nothing above Floor was found.
	Noise []float64

	box        Box
	rows       []meterRow
	point, out []float64
	announce   Announcer
}

type meterRow struct {
	values [len(meterNodes)]float64
	// highest is the largest value that the row has had.
	highest float64
	// unexplained is the size of the highest differences in the last table.
	unexplained float64
	// open says that the row needs another table, and smooth that one has shown it to be smooth.
	open, smooth bool
	// suspect says that its noise may be a smooth shape that the spacing has jumped, and trusted that this is ruled out.
	suspect, trusted bool
	// known says that the last measurement found noise.
	known bool
}

// NewMeter prepares for so many rows.
func NewMeter(rows int, box Box) *Meter {
	n := len(box.Lower)
	return &Meter{Size: make([]float64, n), Floor: make([]float64, rows), Noise: make([]float64, rows), box: box,
		rows: make([]meterRow, rows), point: make([]float64, n), out: make([]float64, rows)}
}

// Measure fills Noise for f at x, where f is fx. It takes longer spacings while a row stands still. If thorough, it
// does so for smooth rows too: an adaptive integrator is smooth between the jumps at which it changes its steps.
func (m *Meter) Measure(f Function, x, fx []float64, thorough bool) error {
	for i, value := range fx {
		r := &m.rows[i]
		*r = meterRow{open: finite(m.Floor[i]), known: m.Noise[i] > 0, highest: max(r.highest, math.Abs(value))}
		r.values[0] = value
	}
	clear(m.Noise)
	for rung, spacing := range meterSpacings {
		filled, err := m.fill(f, x, spacing, rung+1 < len(meterSpacings))
		if err == nil && filled && m.judge(rung, thorough) {
			err = m.dropFeatures(f, x)
		}
		if errors.Is(err, ErrUndefined) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

// place puts the point at a node. Each variable moves away from 0 if it has room, since domains often end there.
func (m *Meter) place(x []float64, spacing float64, node int) []float64 {
	const span = float64(len(meterNodes) - 1)
	vec.Scatter(m.point, 1)
	for j, value := range x {
		step := max(spacing*m.Size[j], m.box.givenStep(j, value, m.Size[j])) * (1.25 + m.point[j]/4)
		m.point[j] = m.box.clip(j, value+m.box.outward(j, value, span*step)*(meterNodes[node]/span))
	}
	return m.point
}

// fill takes a table, from the far end. If hasty, it stops there if no open row has changed.
func (m *Meter) fill(f Function, x []float64, spacing float64, hasty bool) (bool, error) {
	const last = len(meterNodes) - 1
	if !slices.ContainsFunc(m.rows, func(r meterRow) bool { return r.open || r.suspect }) {
		return false, nil
	}
	for node := last; node > 0; node-- {
		if err := f(m.out, m.place(x, spacing, node)); err != nil {
			return false, err
		}
		changed := false
		for i, value := range m.out {
			r := &m.rows[i]
			r.values[node], changed = value, changed || (r.open || r.suspect) && value != r.values[0]
		}
		if node == last && hasty && !changed {
			return false, nil
		}
		for ahead := last - 1; node == last && ahead > 0 && m.announce != nil && m.announce(m.place(x, spacing, ahead)); {
			ahead--
		}
	}
	return true, nil
}

// judge reads a table, and reports whether some row has become suspect.
func (m *Meter) judge(rung int, thorough bool) (suspect bool) {
	const longest = len(meterSpacings) - 1
	for i := range m.rows {
		r := &m.rows[i]
		if !r.open {
			continue
		}
		still, change := r.changes()
		deviation, floor := r.deviation(), max(m.Floor[i], faintestNoise*vec.MaxAbs(r.values[:]))
		if thorough && !r.known {
			floor *= thoroughMargin
		}
		if 2*still >= len(meterNodes)-1 || still > 0 && deviation == 0 {
			deviation = r.stair(rung == longest) / math.Sqrt(12)
		}
		if deviation > floor && (!r.smooth || deviation < max(jumpShare*change, levelSpread*r.unexplained)) {
			m.Noise[i], r.open, r.suspect = noiseDeviations*deviation, false, !r.trusted && !r.known && still == 0
			suspect = suspect || r.suspect
		} else if still == 0 {
			// A table can fail to look like noise by chance. Its highest differences then stay large.
			r.smooth, r.unexplained = true, r.level(lowestOrder+2)
			doubtful := r.unexplained > max(floor, r.level(lowestOrder)/(levelSpread*levelSpread))
			r.open, r.trusted = rung+1 < longest && (thorough || doubtful), r.trusted || !doubtful
		}
	}
	return suspect
}

// dropFeatures takes back suspect noise that is gone at the finest spacing. A faint ripple is noise to a solver,
// however smooth it is, so that gets another table: unlike a lone feature, it shows there too.
func (m *Meter) dropFeatures(f Function, x []float64) error {
	filled, err := m.fill(f, x, finestMeterSpacing, true)
	for i := range m.rows {
		r := &m.rows[i]
		if still, _ := r.changes(); filled && r.suspect && still == 0 && lastingFall*r.level(lowestOrder) < m.Noise[i] {
			r.open, r.trusted, r.smooth = m.Noise[i] < noiseDeviations*loudestNoise*r.highest, true, false
			m.Noise[i] = 0
		}
		r.suspect = false
	}
	return err
}

// changes counts the neighbours with equal values, and returns the mean change between neighbours.
func (r *meterRow) changes() (still int, mean float64) {
	for k, value := range r.values[1:] {
		if mean += math.Abs(value-r.values[k]) / float64(len(meterNodes)-1); value == r.values[k] {
			still++
		}
	}
	return still, mean
}

// stair returns the least change between neighbours if the others are whole multiples of it, or 0. A single change may
// be an edge of a smooth function, and counts only as a last resort.
func (r *meterRow) stair(lastResort bool) float64 {
	const wholeWithin, mostStairs = 1e-3, 100
	least, changes, v := math.Inf(1), 0, r.values[:]
	for k, value := range v[1:] {
		if value != v[k] {
			least, changes = min(least, math.Abs(value-v[k])), changes+1
		}
	}
	for k, value := range v[1:] {
		if stairs := math.Abs(value-v[k]) / least; !(math.Abs(stairs-math.Round(stairs)) < wholeWithin && stairs < mostStairs) {
			return 0
		}
	}
	if changes > 1 || changes == 1 && lastResort && v[0] == v[1] && v[len(v)-2] == v[len(v)-1] {
		return least
	}
	return 0
}

// difference is the divided difference from a node on, scaled so that noise keeps its standard deviation in it.
func (r *meterRow) difference(from, order int) float64 {
	var sum, squares float64
	for p := from; p <= from+order; p++ {
		weight := 1.0
		for q := from; q <= from+order; q++ {
			if q != p {
				weight /= meterNodes[p] - meterNodes[q]
			}
		}
		sum, squares = sum+weight*(r.values[p]-r.values[from]), squares+weight*weight
	}
	return sum / math.Sqrt(squares)
}

// level is the root mean square of the differences of one order.
func (r *meterRow) level(order int) (norm float64) {
	count := len(meterNodes) - order
	for from := range count {
		norm = math.Hypot(norm, r.difference(from, order))
	}
	return norm / math.Sqrt(float64(count))
}

// deviation returns the standard deviation of the row's noise, or 0 if the table does not look like noise.
func (r *meterRow) deviation() float64 {
	var sizes [len(meterNodes) - lowestOrder]float64
	var positive, negative bool
	for from := range sizes {
		value := r.difference(from, lowestOrder)
		sizes[from], positive, negative = math.Abs(value), positive || value > 0, negative || value < 0
	}
	slices.Sort(sizes[:])
	dense := sizes[len(sizes)-1-lowestOrder] > denseShare*sizes[len(sizes)-1]
	a, b, c := r.level(lowestOrder), r.level(lowestOrder+1), r.level(lowestOrder+2)
	if positive && negative && dense && finite(a) && max(a, b, c) <= levelSpread*min(a, b, c) {
		return a
	}
	return 0
}
