package kkt

import (
	"math"

	"malm/solver/internal/arena"
	"malm/solver/internal/kernel"
	"malm/solver/internal/ldl"
)

const (
	// strongShare of the largest entry in a row of J makes an entry a sound pivot.
	strongShare = 0.1
	// Rows with a dual below stiffDual choose first, since they can least be pivots on their own.
	stiffDual = 1e-4
	// One that finds no sound pivot lowers its demand by the factor weakerShare, and again, down to weakestShare.
	weakerShare, weakestShare = 0.03, 1e-8
	// searchPasses bounds each round of searches for augmenting paths, in passes over J.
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
	share           float64 // of the largest entry in its row, which a pivot must reach
	onlyFlat        bool    // whether only flat variables may be taken
}

// match fills partner, and returns the defined variables, as ldl.Shape wants them. It overwrites idle.
func (k *matrix) match(partner []int32, idle []float64) (defined []int32) {
	a := arena.New(idle, 0)
	m := matcher{matrix: k, partner: partner}
	for i := range partner {
		partner[i] = ldl.None
	}
	if defined = k.pairDefinitions(partner, a); defined != nil {
		m.matrix = k.substituted(partner, a)
	}
	if m.pairStiffRows(false); m.leavesFlat() {
		m.pairStiffRows(true)
	}
	m.pairRows(false, strongShare)
	for i := range k.m {
		m.takeFree(i, 0)
	}
	for i := range k.m {
		m.preferBare(i)
	}
	return defined
}

// pairStiffRows begins anew. A search never unpairs a variable, so the flat ones stay paired if they go first.
func (m *matcher) pairStiffRows(flatFirst bool) {
	for i := range m.m {
		if j := m.partner[m.n+i]; j != ldl.None && len(m.j.Line(i)) > 0 { // a definition's line is empty
			m.partner[j], m.partner[m.n+i] = ldl.None, ldl.None
		}
	}
	m.onlyFlat = true
	for share := strongShare; flatFirst && share >= weakestShare && m.pairRows(true, share) > 0 && m.leavesFlat(); {
		share *= weakerShare
	}
	m.onlyFlat = false
	for share := strongShare; share >= weakestShare && m.pairRows(true, share) > 0; {
		share *= weakerShare
	}
}

// isFlat reports a variable with a zero on the diagonal, which needs a partner as much as a stiff row does.
func (k *matrix) isFlat(variable int32) bool {
	_, _, diagonal := k.row(int(variable))
	return diagonal == 0
}

func (m *matcher) leavesFlat() bool {
	for j, partner := range m.partner[:m.n] {
		if partner == ldl.None && m.isFlat(int32(j)) {
			return true
		}
	}
	return false
}

func (m *matcher) isFree(variable int32) bool {
	return m.partner[variable] == ldl.None && (!m.onlyFlat || m.isFlat(variable))
}

// pairRows pairs either the stiff rows or the others, those with one entry first, at entries above a share
// of the largest in their row. It returns how many are left over.
func (m *matcher) pairRows(stiff bool, share float64) (left int) {
	m.share, m.budget = share, searchPasses*len(m.jacobian)
	clear(m.cameFrom)
	wanted := func(row int) bool { return m.partner[m.n+row] == ldl.None && (m.dual[row] < stiffDual) == stiff }
	for i := range m.m {
		if len(m.j.Line(i)) == 1 && wanted(i) {
			m.takeFree(i, share)
		}
	}
	for i := range m.m {
		if wanted(i) {
			m.takeFree(i, share)
		}
	}
	for i := range m.m {
		if wanted(i) {
			if m.augment(i); wanted(i) {
				left++
			}
		}
	}
	return left
}

// preferBare moves a row from a variable with an entry on the diagonal of H to a free one without,
// which would otherwise be a pivot of zero.
func (m *matcher) preferBare(row int) {
	old := m.partner[m.n+row]
	if old == ldl.None || !m.hasDiagonal(old) || m.isFlat(old) {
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
	_, found := k.h.Diagonal(int(variable))
	return found
}

// takeFree pairs a row, unless it is paired, with the free variable at its largest entry, if that
// reaches the given share of the row's largest.
func (m *matcher) takeFree(row int, share float64) {
	if m.partner[m.n+row] != ldl.None {
		return
	}
	columns, values := m.jacobianRow(row)
	best, bestSize, largest := int32(ldl.None), -1.0, 0.0
	for p, j := range columns {
		size := math.Abs(values[p])
		if size > largest {
			largest = size
		}
		if size > bestSize && m.isFree(j) {
			best, bestSize = j, size
		}
	}
	if best != ldl.None && bestSize >= share*largest {
		m.partner[best], m.partner[m.n+row] = int32(m.n+row), best
	}
}

// augment searches breadth first, along strong entries, for a way to free a variable for the row.
func (m *matcher) augment(root int) {
	if m.cameFrom == nil {
		m.cameFrom = make([]int32, m.n) // 0 is no row, since rows are numbered from n
	}
	m.queue = append(m.queue[:0], int32(m.n+root))
	for head := 0; head < len(m.queue) && m.budget > 0; head++ {
		row := m.queue[head]
		columns, values := m.jacobianRow(int(row) - m.n)
		m.budget -= len(columns)
		strong := m.share * kernel.MaxAbs(values)
		for p, j := range columns {
			if m.cameFrom[j] != 0 || !(math.Abs(values[p]) > strong) {
				continue
			}
			m.cameFrom[j] = row
			if m.partner[j] != ldl.None {
				m.queue = append(m.queue, m.partner[j])
			} else if m.isFree(j) {
				m.flip(j)
				return
			}
		}
	}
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
