package kkt

// transposedRows is how many rows of J one task takes.
const transposedRows = 128

// transposition is the job of copying the next count columns of J to target, each contiguous.
type transposition struct {
	source       *matrix
	first, count int
	target       []float64
	next         []int32 // in each row of J, the first entry that has not been copied
}

func (t *transposition) Do(task, _ int) {
	const group = 8 // rows of a full J, which write a whole cache line at once
	k, first, count, target := t.source, t.first, t.count, t.target
	row, last := task*transposedRows, min((task+1)*transposedRows, k.m)
	for ; k.hasFullJacobian() && row+group <= last; row += group {
		from := func(i int) []float64 { return k.full[(row+i)*k.n+first:][:count] }
		r0, r1, r2, r3, r4, r5, r6, r7 := from(0), from(1), from(2), from(3), from(4), from(5), from(6), from(7)
		for j := range r0 {
			to := (*[group]float64)(target[j*k.m+row:])
			to[0], to[1], to[2], to[3] = r0[j], r1[j], r2[j], r3[j]
			to[4], to[5], to[6], to[7] = r4[j], r5[j], r6[j], r7[j]
		}
	}
	for j := 0; j < count && row < last; j++ {
		clear(target[j*k.m:][row:last])
	}
	for ; row < last; row++ {
		at, end := t.next[row], k.j.Start[row+1]
		for ; at < end && int(k.j.Index[at]) < first+count; at++ {
			target[(int(k.j.Index[at])-first)*k.m+row] = k.jacobian[at]
		}
		t.next[row] = at
	}
}
