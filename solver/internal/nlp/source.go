package nlp

import (
	"errors"
	"math"
	"math/bits"

	"malm/solver/internal/kernel"
	"malm/solver/internal/vec"
)

const (
	// A function's memory holds at most so many points, and so many values unless that leaves no set of points.
	pointsWithDifferences, pointsWithDerivatives, rememberedValues = 4096, 64, 1 << 16
	// setSize is the number of places in it that a point may take.
	setSize = 8
	// A batch holds so many numbers, or leastBatch points if that is more.
	batchValues, leastBatch = 1 << 20, 16
	// pointsPerVariable and sparePoints are the most that differences announce at once.
	pointsPerVariable, sparePoints = 4, 8
)

// source calls one of the user's functions. It answers from memory for a point that it has seen, and evaluates
// together the points that differences have announced.
type source struct {
	n, width  int
	one, many func(out, x []float64) error
	calls     *int

	// The memory is a cache with sets of setSize points, in which the one that was used longest ago makes way.
	slots  []slot
	values []float64
	clock  uint64

	// queue lists the announced points. Once they have been evaluated, next is the first that was not asked for yet.
	queue           []fingerprint
	points, results []float64
	evaluated       bool
	next            int
}

// fingerprint stands for a point. Two points share one with a chance of about 2⁻¹²⁸.
type fingerprint [2]uint64

type slot struct {
	key fingerprint
	// used is 0 for an empty slot.
	used      uint64
	undefined bool
}

func fingerprintOf(x []float64) fingerprint {
	mix := func(value, factor uint64) uint64 {
		high, low := bits.Mul64(value, factor)
		return high ^ low
	}
	key := fingerprint{1, 2}
	for _, value := range x {
		word := math.Float64bits(value)
		key = fingerprint{mix(key[0]^word, 0x9e3779b97f4a7c15) + key[1], mix(key[1]+word, 0xd1b54a32d192ed03) ^ key[0]}
	}
	return key
}

func rememberedPoints(width int, estimated bool) int {
	most := pointsWithDerivatives
	if estimated {
		most = pointsWithDifferences
	}
	return setSize * max(1, min(most, rememberedValues/max(1, width))/setSize)
}

func batchPoints(n, width int) int {
	return min(pointsPerVariable*n+sparePoints, max(leastBatch, batchValues/(n+width)))
}

// SourceBytes bounds what the calls of one function allocate, if it has so many values.
func SourceBytes(n, width int, estimated, batched bool) float64 {
	const floatBytes, slotBytes = 8, 32
	bytes := float64(rememberedPoints(width, estimated)) * (slotBytes + floatBytes*float64(width))
	if estimated && batched {
		bytes += float64(batchPoints(n, width)) * (slotBytes + floatBytes*float64(n+width))
	}
	return bytes
}

func (s *source) remember(estimated bool) {
	points := rememberedPoints(s.width, estimated)
	s.slots, s.values = make([]slot, points), make([]float64, points*s.width)
}

// find returns the slot that holds a point, or else the one that should.
func (s *source) find(key fingerprint) (index int, known bool) {
	set, _ := bits.Mul64(key[0]*0x9e3779b97f4a7c15, uint64(len(s.slots)/setSize))
	first := setSize * int(set)
	index = first
	for k := first; k < first+setSize; k++ {
		if s.slots[k].key == key && s.slots[k].used > 0 {
			return k, true
		}
		if s.slots[k].used < s.slots[index].used {
			index = k
		}
	}
	return index, false
}

// call never passes on an x that a step or a difference has made infinite.
func (s *source) call(out, x []float64) error {
	if !kernel.AllFinite(x) {
		return ErrUndefined
	}
	if s.slots == nil {
		*s.calls++
		return s.one(out, x)
	}
	key := fingerprintOf(x)
	index, known := s.find(key)
	place, values := &s.slots[index], s.values[index*s.width:][:s.width]
	if known {
		copy(out, values)
	} else {
		err := s.evaluate(out, x, key)
		if err != nil && !errors.Is(err, ErrUndefined) {
			return err
		}
		place.key, place.undefined = key, err != nil
		copy(values, out)
	}
	s.clock++
	if place.used = s.clock; place.undefined {
		return ErrUndefined
	}
	return nil
}

func (s *source) evaluate(out, x []float64, key fingerprint) error {
	for k := s.next; k < len(s.queue); k++ {
		if s.queue[k] != key {
			continue
		}
		if count := len(s.queue); !s.evaluated {
			*s.calls += count
			results := s.results[:count*s.width]
			if err := s.many(results, s.points[:count*s.n]); errors.Is(err, ErrUndefined) {
				vec.Fill(results, math.NaN())
			} else if err != nil {
				return err
			}
		}
		copy(out, s.results[k*s.width:][:s.width])
		if s.evaluated = true; k == s.next {
			s.next++
		}
		return nil
	}
	*s.calls++
	return s.one(out, x)
}

// announce is a deriv.Announcer. The first point after an evaluation begins a new batch.
func (s *source) announce(x []float64) bool {
	if s.queue == nil {
		room := batchPoints(s.n, s.width)
		s.queue, s.points, s.results = make([]fingerprint, 0, room), make([]float64, room*s.n), make([]float64, room*s.width)
	}
	if s.evaluated {
		s.queue, s.evaluated, s.next = s.queue[:0], false, 0
	}
	key := fingerprintOf(x)
	if _, known := s.find(key); known || !kernel.AllFinite(x) {
		return true
	}
	if len(s.queue) == cap(s.queue) {
		return false
	}
	copy(s.points[len(s.queue)*s.n:], x)
	s.queue = append(s.queue, key)
	return true
}
