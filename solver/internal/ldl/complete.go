package ldl

import (
	"math"

	"malm/solver/internal/front"
)

const (
	// completeMaxOrder is the order up to which searching the whole matrix is no slower than a front.
	completeMaxOrder = 20
	// completeAlpha is (1 + √17)/8, which gives one 2×2 step the same bound on growth as two 1×1 steps.
	completeAlpha = 0.6403882032022076
)

// complete is the factorisation of Bunch and Parlett, which searches the whole remaining matrix for
// every pivot. It leaves a whole front as front.Workspace.Factor does.
type complete front.Front

func (c *complete) factorize(pivoting Pivoting) (inertia Inertia) {
	for k := range c.Perm {
		c.Perm[k] = int32(k)
	}
	for k := 0; k < c.N && !pivoting.rejects(inertia); {
		best, diagonal, row, column, offDiagonal := c.search(k)
		switch largest := max(diagonal, offDiagonal); {
		case largest < 0x1p-1022 || largest > math.MaxFloat64:
			inertia.Zero = c.N - k
		case diagonal >= completeAlpha*offDiagonal:
			c.exchange(k, best)
			if c.eliminateOne(k) > 0 {
				inertia.Positive++
			} else {
				inertia.Negative++
			}
			k++
		default:
			// The off-diagonal entry dominates, so the block has an eigenvalue of each sign.
			c.exchange(k, column)
			c.exchange(k+1, row)
			c.eliminateTwo(k)
			inertia.Positive++
			inertia.Negative++
			k += 2
		}
	}
	return inertia
}

// search finds the largest diagonal and off-diagonal entries from column k on.
func (c *complete) search(k int) (best int, diagonal float64, row, column int, offDiagonal float64) {
	for j := k; j < c.N; j++ {
		entries := c.Panel[j*c.N+j : (j+1)*c.N]
		if size := math.Abs(entries[0]); size > diagonal {
			best, diagonal = j, size
		}
		for i, entry := range entries[1:] {
			if size := math.Abs(entry); size > offDiagonal {
				row, column, offDiagonal = j+1+i, j, size
			}
		}
	}
	return best, diagonal, row, column, offDiagonal
}

// exchange swaps the indices k ≤ p symmetrically.
func (c *complete) exchange(k, p int) {
	if k == p {
		return
	}
	a, n := c.Panel, c.N
	c.Perm[k], c.Perm[p] = c.Perm[p], c.Perm[k]
	for j := range k {
		a[j*n+k], a[j*n+p] = a[j*n+p], a[j*n+k]
	}
	a[k*n+k], a[p*n+p] = a[p*n+p], a[k*n+k]
	for i := k + 1; i < p; i++ {
		a[k*n+i], a[i*n+p] = a[i*n+p], a[k*n+i]
	}
	for i := p + 1; i < n; i++ {
		a[k*n+i], a[p*n+i] = a[p*n+i], a[k*n+i]
	}
}

// eliminateOne pivots on entry k and returns the pivot.
func (c *complete) eliminateOne(k int) float64 {
	a, n := c.Panel, c.N
	column := a[k*n : (k+1)*n]
	inverse := 1 / column[k]
	c.DInv[2*k], c.DInv[2*k+1] = inverse, 0
	for j := k + 1; j < n; j++ {
		if column[j] == 0 {
			continue
		}
		multiplier, source := column[j]*inverse, column[j:]
		target := a[j*n+j:][:len(source)]
		for i, entry := range source {
			target[i] -= multiplier * entry
		}
		column[j] = multiplier
	}
	return column[k]
}

func (c *complete) eliminateTwo(k int) {
	a, n := c.Panel, c.N
	first, second := a[k*n:(k+1)*n], a[(k+1)*n:(k+2)*n]
	// Dividing by the dominant entry first keeps the determinant from overflowing.
	reciprocal := 1 / first[k+1]
	p, q := first[k]*reciprocal, second[k+1]*reciprocal
	scale := reciprocal / (p*q - 1)
	d11, d21, d22 := q*scale, -scale, p*scale
	*(*[4]float64)(c.DInv[2*k:]) = [4]float64{d11, d21, d22, 0}
	first[k+1] = 0
	for j := k + 2; j < n; j++ {
		l1, l2 := d11*first[j]+d21*second[j], d21*first[j]+d22*second[j]
		source := first[j:]
		other, target := second[j:][:len(source)], a[j*n+j:][:len(source)]
		for i, entry := range source {
			target[i] -= l1*entry + l2*other[i]
		}
		first[j], second[j] = l1, l2
	}
}
