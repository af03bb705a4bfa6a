package kernel

// extendColumns is how many columns ExtendAdd takes down all the rows: few enough to stay in the L1 cache.
const extendColumns = 16

// ExtendAdd adds the first n columns of the lower triangle of A, of order len(places), to C:
// A(i, j) goes to C(places[i] + shift, places[j] + shift). The places must ascend. Above their
// diagonals A may hold anything, and C may change. runs is scratch space as long as places.
func ExtendAdd(n int, a []float64, lda int, places []int32, shift int32, c []float64, ldc int, runs []int32) {
	if n <= 0 {
		return
	}
	order := len(places)
	runs = findRuns(places, runs[:0])
	checkShape(a, order, n, lda)
	checkShape(c, int(places[order-1]+shift)+1, int(places[n-1]+shift)+1, ldc)
	for first := 0; first < n; first += extendColumns {
		for int(runs[0]) <= first {
			runs = runs[1:]
		}
		last, from := min(first+extendColumns, n), first
		source, target := a[first*lda:], c[int(places[first]+shift)*ldc:]
		for _, end := range runs {
			to := int(end)
			addColumns(to-from, source[from:], lda, places[first:min(last, to)], target[places[from]+shift:], ldc)
			from = to
		}
	}
}

// findRuns appends where each run of consecutive places ends.
func findRuns(places, runs []int32) []int32 {
	for i := 1; i < len(places); i++ {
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
