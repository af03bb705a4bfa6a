package kkt

import (
	"math"

	"malm/solver/internal/kernel"
	"malm/solver/internal/ldl"
)

const (
	// strongShare of the largest entry in a row of J makes an entry a sound pivot.
	strongShare = 0.1
	// searchPasses bounds the search for augmenting paths, in passes over J.
	searchPasses = 4
)

// matcher pairs rows of J with variables at large entries. The pivot [h a; a −dual] of such a pair is
// safe even when h is zero and dual is tiny, although neither is a pivot on its own.
type matcher struct {
	*matrix
	partner []int32 // by index in K
	// cameFrom is the row from which the search reached a variable. It stays after a search that
	// failed, because no later one can succeed through that variable.
	cameFrom, queue []int32
	budget          int
}

// match fills partner as ldl.Shape wants it.
func (k *matrix) match(partner []int32) {
	for i := range partner {
		partner[i] = ldl.None
	}
	m := matcher{matrix: k, partner: partner, budget: searchPasses * len(k.jacobian)}
	for i := range k.m {
		if len(k.j.Line(i)) == 1 {
			m.takeFree(i, strongShare)
		}
	}
	free := k.n
	for i := range k.m {
		if m.takeFree(i, strongShare) {
			free--
		}
	}
	for i := 0; i < k.m && free > 0; i++ {
		if partner[k.n+i] == ldl.None && m.augment(i) {
			free--
		}
	}
	for i := 0; i < k.m && free > 0; i++ {
		m.takeFree(i, 0)
	}
	for i := 0; i < k.m && free > 0; i++ {
		m.preferBare(i)
	}
	if k.m > k.n {
		m.dropNeedless()
	}
}

// dropNeedless frees the variables that have as many rows as their partner has variables. With more
// rows than variables some rows are pivots on their own anyway, and an ordering takes short ones first.
func (m *matcher) dropNeedless() {
	rows := make([]int32, m.n)
	for _, j := range m.j.Index[:entries(m.j)] {
		rows[j]++
	}
	for j, row := range m.partner[:m.n] {
		if row != ldl.None && int(rows[j]) >= len(m.j.Line(int(row)-m.n)) {
			m.partner[j], m.partner[row] = ldl.None, ldl.None
		}
	}
}

// preferBare moves a row from a variable with an entry on the diagonal of H to a free one without,
// which would otherwise be a pivot of zero.
func (m *matcher) preferBare(row int) {
	old := m.partner[m.n+row]
	if old == ldl.None || !m.hasDiagonal(old) {
		return
	}
	columns, values := m.jacobianRow(row)
	strong := strongShare * kernel.MaxAbs(values)
	for p, j := range columns {
		if m.partner[j] == ldl.None && math.Abs(values[p]) > strong && !m.hasDiagonal(j) {
			m.partner[old], m.partner[j], m.partner[m.n+row] = ldl.None, int32(m.n+row), j
			return
		}
	}
}

func (k *matrix) hasDiagonal(variable int32) bool {
	line := k.h.Line(int(variable))
	return len(line) > 0 && line[len(line)-1] == variable
}

// takeFree pairs a row, unless it is paired, with the free variable at its largest entry, if that
// reaches the given share of the row's largest. It reports whether the row has a partner.
func (m *matcher) takeFree(row int, share float64) bool {
	if m.partner[m.n+row] != ldl.None {
		return true
	}
	columns, values := m.jacobianRow(row)
	best, bestSize, largest := int32(ldl.None), -1.0, 0.0
	for p, j := range columns {
		size := math.Abs(values[p])
		if size > largest {
			largest = size
		}
		if size > bestSize && m.partner[j] == ldl.None {
			best, bestSize = j, size
		}
	}
	if bestSize < share*largest {
		return false
	}
	m.partner[best], m.partner[m.n+row] = int32(m.n+row), best
	return true
}

// augment searches breadth first, along strong entries, for a way to free a variable for the row.
func (m *matcher) augment(root int) bool {
	if m.cameFrom == nil {
		m.cameFrom = make([]int32, m.n) // 0 is no row, since rows are numbered from n
	}
	m.queue = append(m.queue[:0], int32(m.n+root))
	for head := 0; head < len(m.queue) && m.budget > 0; head++ {
		row := m.queue[head]
		columns, values := m.jacobianRow(int(row) - m.n)
		m.budget -= len(columns)
		strong := strongShare * kernel.MaxAbs(values)
		for p, j := range columns {
			if m.cameFrom[j] != 0 || !(math.Abs(values[p]) > strong) {
				continue
			}
			m.cameFrom[j] = row
			if m.partner[j] == ldl.None {
				m.flip(j)
				return true
			}
			m.queue = append(m.queue, m.partner[j])
		}
	}
	return false
}

// flip exchanges the partners along the path that ends at a free variable, and forgets the search.
func (m *matcher) flip(free int32) {
	for j := free; j != ldl.None; {
		row := m.cameFrom[j]
		previous := m.partner[row]
		m.partner[row], m.partner[j] = j, row
		j = previous
	}
	for _, row := range m.queue {
		m.cameFrom[m.partner[row]] = 0
	}
}
