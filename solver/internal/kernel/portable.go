package kernel

import "math"

// The portable tile has 8 sums, which with their operands fit in 16 registers.
const (
	portableHeight = 4
	portableWidth  = 2
)

func dotPortable(x, y []float64) float64 {
	var even, odd float64
	y = y[:len(x)]
	for i := 1; i < len(x); i += 2 {
		even += x[i-1] * y[i-1]
		odd += x[i] * y[i]
	}
	if last := len(x) - 1; last%2 == 0 {
		even += x[last] * y[last]
	}
	return even + odd
}

func axpyPortable(alpha float64, x, y []float64) {
	y = y[:len(x)]
	for i, v := range x {
		y[i] += alpha * v
	}
}

func maxAbsPortable(x []float64) float64 {
	largest := 0.0
	for _, v := range x {
		if size := math.Abs(v); size > largest {
			largest = size
		}
	}
	return largest
}

func gemvPortable(alpha float64, a []float64, lda int, x, y []float64) {
	j := 0
	for ; j+2 <= len(x); j += 2 {
		x0, x1 := alpha*x[j], alpha*x[j+1]
		a0, a1 := a[j*lda:][:len(y)], a[(j+1)*lda:][:len(y)]
		for i := range y {
			y[i] += a0[i]*x0 + a1[i]*x1
		}
	}
	if j < len(x) {
		axpyPortable(alpha*x[j], a[j*lda:][:len(y)], y)
	}
}

func gemvTPortable(alpha float64, a []float64, lda int, x, y []float64) {
	for j := range y {
		y[j] += alpha * dot(x, a[j*lda:])
	}
}

func solveStripPortable(m, n int, t *Triangle, a []float64, lda int, backup []float64) float64 {
	for j := range n {
		column := a[j*lda:][:m]
		copy(backup[j*m:], column)
		for l := range j {
			axpy(-t[j+l*StripWidth], a[l*lda:][:m], column)
		}
	}
	largest := 0.0
	for j := range n {
		column := a[j*lda:][:m]
		for i := range column {
			column[i] *= t[j+j*StripWidth]
		}
		largest = max(largest, maxAbs(column))
	}
	return largest
}

func factorTrianglePortable(n int, a []float64, lda int, t, backup *Triangle) float64 {
	for j := range n {
		copy(backup[j*StripWidth:][j:n], a[j*lda:][j:n])
	}
	largest := 0.0
	for j := range n {
		column := a[j*lda:][:n]
		inverse := 1 / column[j]
		t[j+j*StripWidth] = inverse
		for c := j + 1; c < n; c++ {
			factor, target := column[c]*inverse, a[c*lda:][:n]
			for i := c; i < n; i++ {
				target[i] -= factor * column[i]
			}
			column[c], t[c+j*StripWidth] = factor, factor
			if size := math.Abs(factor); size > largest {
				largest = size
			}
		}
	}
	return largest
}

func forwardStripPortable(n int, l []float64, ld int, x []float64) {
	for j := range n {
		Axpy(-x[j], l[j*ld:][j+1:len(x)], x[j+1:])
	}
}

func backwardStripPortable(n int, l []float64, ld int, x []float64) {
	for j := n - 1; j >= 0; j-- {
		x[j] -= Dot(l[j*ld:][j+1:len(x)], x[j+1:])
	}
}

func updateLowerPortable(m, n int, diag, a []float64, lda int, c []float64, ldc int, overwrite bool) {
	var weights [StripWidth]float64
	for j := range n {
		column := c[j*ldc:][j:m]
		if overwrite {
			clear(column)
		}
		for l, d := range diag {
			weights[l] = d * a[j+l*lda]
		}
		gemv(-1, a[j:], lda, weights[:len(diag)], column)
	}
}

// packPortable copies the rows of alpha·A·diag to one sliver, of ldp rows.
func packPortable(rows int, alpha float64, diag, a []float64, lda int, packed []float64, ldp int) {
	for l, d := range diag {
		target := packed[l*ldp:][:ldp]
		for i, v := range a[l*lda:][:rows] {
			target[i] = alpha * d * v
		}
		for i := rows; i < ldp; i++ {
			target[i] = 0
		}
	}
}

func (t *tile) multiplyPortable() {
	var sums [portableWidth][portableHeight]float64
	b := t.b[:t.depth*portableWidth]
	if t.rows == portableHeight {
		sums = fullTileSums(t.a, t.lda, b)
	} else {
		for l := range t.depth {
			for i, v := range t.a[l*t.lda:][:t.rows] {
				sums[0][i] += v * b[l*portableWidth]
				sums[1][i] += v * b[l*portableWidth+1]
			}
		}
	}
	for j := range t.columns {
		c := t.c[j*t.ldc:][:t.rows]
		if t.overwrite {
			clear(c)
		}
		for i := range c {
			c[i] += sums[j][i]
		}
	}
}

func fullTileSums(a []float64, lda int, b []float64) [portableWidth][portableHeight]float64 {
	var s00, s10, s20, s30, s01, s11, s21, s31 float64
	for l, at := 1, 0; l < len(b); l, at = l+portableWidth, at+lda {
		column := (*[portableHeight]float64)(a[at : at+portableHeight])
		b0, b1 := b[l-1], b[l]
		s00 += column[0] * b0
		s01 += column[0] * b1
		s10 += column[1] * b0
		s11 += column[1] * b1
		s20 += column[2] * b0
		s21 += column[2] * b1
		s30 += column[3] * b0
		s31 += column[3] * b1
	}
	return [portableWidth][portableHeight]float64{{s00, s10, s20, s30}, {s01, s11, s21, s31}}
}

func addSquaresPortable(weights, a []float64, lda int, y []float64) {
	for j, weight := range weights {
		for i, v := range a[j*lda:][:len(y)] {
			y[i] += weight * v * v
		}
	}
}

func addColumnsPortable(m int, a []float64, lda int, places []int32, c []float64, ldc int) {
	for j, place := range places {
		target := c[int(place-places[0])*ldc:][:m]
		for i, v := range a[j*lda:][:m] {
			target[i] += v
		}
	}
}

func bothWaysPortable(m int, a []float64, lda int, rows []float64, columns []Tally) {
	ld := len(rows) / 4
	x, weight, residual, size := rows[:m], rows[ld:][:m], rows[2*ld:][:m], rows[3*ld:][:m]
	for j, column := range columns {
		for i, v := range a[j*lda:][:m] {
			residual[i] -= v * column.X
			size[i] += math.Abs(v) * column.Weight
			column.Residual -= v * x[i]
			column.Size += math.Abs(v) * weight[i]
		}
		columns[j] = column
	}
}

func addRowProductsPortable(n int, a []float64, lda int, high, low []float64) {
	for j := range n {
		column := a[j*lda:][:len(high)]
		last := column[len(column)-1]
		for i, v := range column {
			sum := Twofold{high[i], low[i]}.Plus(ExactProduct(v, last))
			high[i], low[i] = sum.High, sum.Low
		}
	}
}
