package kernel

// extendColumns is how many columns ExtendAdd takes down all the rows: few enough to stay in the L1 cache.
const extendColumns = 16

// ExtendAdd adds columns begin to end of A, of order len(places), to C: A(i, j) goes to
// C(places[i] + shift, places[j] + shift). The places must ascend. runs is scratch space as long as places.
func ExtendAdd(a *Lower, begin, end int, places []int32, shift int32, c *Lower, runs []int32) {
	if begin >= end {
		return
	}
	order := len(places)
	runs = findRuns(places, begin, runs[:0])
	var last int
	for first := begin; first < end; first = last {
		corner := places[first]
		source, lda, sourceEnd := a.Corner(first)
		target, ldc, targetEnd := c.Corner(int(corner + shift))
		for last = min(first+extendColumns, end, sourceEnd); int(places[last-1]+shift) >= targetEnd; {
			last--
		}
		checkShape(source, order-first, last-first, lda)
		checkShape(target, int(places[order-1]-corner)+1, int(places[last-1]-corner)+1, ldc)
		for int(runs[0]) <= first {
			runs = runs[1:]
		}
		addRuns(first, runs, source, lda, places, last, target, ldc)
	}
}

// addRuns adds the columns from first to last. A and C begin on the diagonal, in the first of them.
func addRuns(first int, runs []int32, a []float64, lda int, places []int32, last int, c []float64, ldc int) {
	from := first
	for _, end := range runs {
		to := int(end)
		addColumns(to-from, a[from-first:], lda, places[first:min(last, to)], c[places[from]-places[first]:], ldc)
		from = to
	}
}

// findRuns appends where each run of consecutive places ends, from begin on.
func findRuns(places []int32, begin int, runs []int32) []int32 {
	for i := begin + 1; i < len(places); i++ {
		if places[i] == places[i-1]+1 {
			continue
		}
		if places[i] <= places[i-1] {
			panic("kernel: places do not ascend")
		}
		runs = append(runs, int32(i))
	}
	return append(runs, int32(len(places)))
}
