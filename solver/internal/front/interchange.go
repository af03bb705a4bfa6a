package front

// swapColumns is how many columns one task applies the postponed swaps to.
const swapColumns = 64

// swap is an interchange of two rows that the first columns of L still lack.
type swap struct{ row, other, columns int32 }

// interchange brings candidate r ≥ k to position k, and the one there to r. It
// leaves column k stale, because the caller is about to replace it with L.
func (s *search) interchange(k, r int) {
	if k == r {
		return
	}
	f := &s.front
	a, ld := f.Panel, f.LDPanel
	// A row of L costs a cache miss for each entry, and the columns before pending
	// are not read again. They get all their swaps at the end.
	if s.pending > 0 {
		s.swaps = append(s.swaps, swap{int32(k), int32(r), int32(s.pending)})
	}
	for j := s.pending; j < k; j++ {
		a[k+j*ld], a[r+j*ld] = a[r+j*ld], a[k+j*ld]
	}
	leaving := a[k*ld:][:f.N]
	for j := k + 1; j < r; j++ {
		a[r+j*ld] = leaving[j]
	}
	a[r+r*ld] = leaving[k]
	copy(a[r*ld:][r+1:f.N], leaving[r+1:])
	f.Perm[k], f.Perm[r] = f.Perm[r], f.Perm[k]
	s.result.Permuted = true
}

// finishInterchanges applies the postponed swaps.
func (w *Workspace) finishInterchanges() error {
	if len(w.swaps) == 0 {
		return nil
	}
	columns := int(w.swaps[len(w.swaps)-1].columns)
	tasks, job := (columns+swapColumns-1)/swapColumns, swapJob{w}
	// A swap takes about as long as 16 multiplications in a product.
	if 16*int64(columns)*int64(len(w.swaps)) >= sharedWork {
		return w.team.Run(tasks, job)
	}
	for task := range tasks {
		job.Do(task, 0)
	}
	return nil
}

type swapJob struct{ workspace *Workspace }

func (job swapJob) Do(task, _ int) {
	f, swaps := &job.workspace.front, job.workspace.swaps
	end := min((task+1)*swapColumns, int(swaps[len(swaps)-1].columns))
	for j := task * swapColumns; j < end; j++ {
		for int(swaps[0].columns) <= j {
			swaps = swaps[1:]
		}
		column := f.Panel[j*f.LDPanel:][:f.P]
		for _, s := range swaps {
			column[s.row], column[s.other] = column[s.other], column[s.row]
		}
	}
}
