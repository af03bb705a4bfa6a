package deriv

import (
	"errors"
	"math"
)

const (
	// A step that finds no value on either side is shortened by this factor, at most so many times.
	retreat     = 1.0 / 30
	maxRetreats = 8
	// reach is the share of the room to a bound that a difference may span. It stays off the bound itself,
	// where functions such as ln x have no value.
	reach = 0.93
)

// sampler moves groups of variables within their bounds, and records how the rows change.
type sampler struct {
	columns
	box    Box
	frames []frame
	traces []trace
	// step is the length wanted for each variable.
	step []float64
	// offset[p][j] is how far variable j moved for point p, and change[p][k] what that did to entry k.
	offset, change [3][]float64
	// longer and longerChange are the points before the present ones, by variable and by row.
	longer, longerChange [][2]float64

	f          Function
	x, fx      []float64
	point, out []float64
}

func newSampler(c columns, rows, points int, box Box) sampler {
	n := c.Lines()
	s := sampler{columns: c, box: box, step: make([]float64, n), point: make([]float64, n), out: make([]float64, rows),
		frames: make([]frame, n), traces: make([]trace, rows), longer: make([][2]float64, n), longerChange: make([][2]float64, rows)}
	for p := range points {
		s.offset[p], s.change[p] = make([]float64, n), make([]float64, len(c.Index))
	}
	return s
}

func (s *sampler) begin(f Function, x, fx []float64) {
	s.f, s.x, s.fx = f, x, fx
	copy(s.point, x)
	for i, value := range fx {
		s.traces[i].highest = max(s.traces[i].highest, math.Abs(value))
	}
}

func (s *sampler) end() { s.f, s.x, s.fx = nil, nil, nil }

// taken returns the length of the step that variable j took.
func (s *sampler) taken(j int32) float64 { return math.Abs(s.offset[0][j]) }

// sample fills the first one or two points for a group. Where the function has no value it tries each side
// alone, then each half of the group, and for a single variable shorter steps.
func (s *sampler) sample(group []int32, points int) error {
	for range maxRetreats {
		if err := s.trySides(group, points); !errors.Is(err, ErrUndefined) {
			return err
		}
		if half := len(group) / 2; half > 0 {
			if err := s.sample(group[:half], points); err != nil {
				return err
			}
			return s.sample(group[half:], points)
		}
		j := group[0]
		s.step[j] = retreat * math.Abs(s.offset[0][j])
		if s.step[j] < s.leastStep(j) {
			break
		}
	}
	return ErrUndefined
}

func (s *sampler) trySides(group []int32, points int) error {
	sides := []float64{0, 1, -1}
	if points == 1 {
		sides = sides[1:]
	}
	for _, side := range sides {
		for _, j := range group {
			first, second := s.box.stencil(int(j), s.x[j], s.step[j], side, points)
			s.offset[0][j] = first
			if points > 1 {
				s.offset[1][j] = second
			}
		}
		err := s.visit(group, 0)
		if err == nil && points > 1 {
			err = s.visit(group, 1)
		}
		if !errors.Is(err, ErrUndefined) {
			return err
		}
	}
	return ErrUndefined
}

// firstTry returns the offsets that sample begins with.
func (s *sampler) firstTry(j int32, points int) (offsets [2]float64) {
	offsets[0], offsets[1] = s.box.stencil(int(j), s.x[j], s.step[j], float64(2-points), points)
	return offsets
}

// stencil returns the offsets of a difference with step h: on both sides if side is 0, else on that side,
// as far as the bounds allow. The offsets are exact differences of floating-point numbers. In a box only
// a few roundings wide the second may repeat the first, or be 0.
func (b Box) stencil(j int, x, h, side float64, points int) (first, second float64) {
	below, above := x-b.Lower[j], b.Upper[j]-x
	span := float64(points)
	h = min(h, reach*max(below, above)/span)
	switch {
	case side == 0 && h <= reach*min(below, above):
		first, second = h, -h
	case side >= 0 && span*h <= above, span*h > below:
		first, second = h, 2*h
	default:
		first, second = -h, -2*h
	}
	first, second = b.clip(j, x+first)-x, b.clip(j, x+second)-x
	if first == 0 {
		toward := b.Upper[j]
		if below > above {
			toward = b.Lower[j]
		}
		first = math.Nextafter(x, toward) - x
	}
	return first, second
}

// visit calls the function with the group moved to point p.
func (s *sampler) visit(group []int32, p int) error {
	for _, j := range group {
		s.point[j] = s.box.clip(int(j), s.x[j]+s.offset[p][j])
	}
	err := s.f(s.out, s.point)
	for _, j := range group {
		s.point[j] = s.x[j]
	}
	if err != nil {
		return err
	}
	for _, j := range group {
		for k, end := s.span(j); k < end; k++ {
			i := s.Index[k]
			s.change[p][k] = s.out[i] - s.fx[i]
			if !finite(s.change[p][k] / s.offset[0][j]) {
				return ErrUndefined
			}
		}
	}
	return nil
}
