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
		y[j] += alpha * dotPortable(x, a[j*lda:])
	}
}

func solveStripPortable(m, n int, t *Triangle, a []float64, lda int, backup []float64) float64 {
	for j := range n {
		column := a[j*lda:][:m]
		copy(backup[j*m:], column)
		for l := range j {
			axpyPortable(-t[j+l*StripWidth], a[l*lda:][:m], column)
		}
	}
	largest := 0.0
	for j := range n {
		column := a[j*lda:][:m]
		for i := range column {
			column[i] *= t[j+j*StripWidth]
		}
		largest = max(largest, maxAbsPortable(column))
	}
	return largest
}

func packRowsPortable(rows, depth int, a []float64, lda int, packed []float64) {
	packPortable(portableHeight, rows, 1, ones[:depth], a, lda, packed)
}

// packPortable copies alpha·A·diag into slivers of the given number of rows.
func packPortable(sliver, rows int, alpha float64, diag, a []float64, lda int, packed []float64) {
	for top := 0; top < rows; top += sliver {
		filled := min(sliver, rows-top)
		for l, d := range diag {
			target := packed[top*len(diag)+l*sliver:][:sliver]
			for i, v := range a[top+l*lda:][:filled] {
				target[i] = alpha * d * v
			}
			clear(target[filled:])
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
