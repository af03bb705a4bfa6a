package order

// The model of time behind every choice of effort, in nanoseconds. Only the ratios matter, and no
// clock is read, so the choices are the same on every machine.
const (
	timePerFlop  = 1.0 / 30 // in large fronts
	timePerEntry = 5        // of L: assembly, small fronts and the solves that follow

	minimumDegreePerVertex = 80
	minimumDegreePerEntry  = 10
	dissectionPerVertex    = 450 // contours, and minimum degree on the leaves
	dissectionPerEntry     = 35
	multilevelPerVertex    = 100 // one cut
	multilevelPerEntry     = 25

	// unevenLevels is how many times a graph that is no mesh is cut through by the multilevel method.
	unevenLevels = 12

	// dissectionSaving is the share of the time in large fronts that dissection typically saves,
	// doubled for the memory that it saves as well, which every solve has to read.
	dissectionSaving = 0.6
	// flopsPerCube·s³ is the work that depends on a separator of weight s: its own front, and those
	// of the separators below, which it borders.
	flopsPerCube = 4
	// The share of that work which a multilevel cut is expected to save, before and after one has
	// beaten the contours.
	hopedSaving  = 0.05
	provenSaving = 0.5

	defaultFactorizations = 15
)

// factorSize measures a factor as Ordering does.
type factorSize struct {
	entries int64
	flops   float64
}

// addBlock counts width full columns with below further rows under them.
func (s *factorSize) addBlock(width, below int32) {
	for c := int64(below); c < int64(below)+int64(width); c++ {
		s.entries += c
		s.flops += float64(c * (c + 2))
	}
}

func (s factorSize) time() float64 {
	// The conversions forbid fused arithmetic, which would round differently on some processors.
	return float64(timePerFlop*s.flops) + float64(timePerEntry*s.entries)
}

// budget is the number of factorisations over which the cost of an ordering is spread.
type budget float64

// bandCredit is the time that minimum degree would spend on a vertex, less the most that it could
// save if the vertex's row of L has the given length. Half of its edges are there in any order.
func (b budget) bandCredit(degree, length int) float64 {
	fill := factorSize{entries: int64(2*length - degree), flops: 2 * float64(length) * float64(length)}
	return float64(minimumDegreePerVertex+minimumDegreePerEntry*degree) - float64(float64(b/2)*fill.time())
}

func (b budget) repaysDissection(g *graph, size factorSize) bool {
	cost := dissectionPerVertex*int64(g.size()) + dissectionPerEntry*int64(len(g.index))
	if !g.isEven() {
		cost += unevenLevels * multilevelPerEntry * int64(len(g.index))
	}
	return float64(b)*dissectionSaving*timePerFlop*size.flops > float64(cost)
}

func (b budget) repaysMultilevel(separator int32, vertices, entries int, proven bool) bool {
	s, saving := float64(separator), hopedSaving
	if proven {
		saving = provenSaving
	}
	cost := multilevelPerVertex*int64(vertices) + multilevelPerEntry*int64(entries)
	return float64(b)*saving*timePerFlop*flopsPerCube*s*s*s > float64(cost)
}
