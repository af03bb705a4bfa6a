package kernel

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

type runner[T any] interface {
	testing.TB
	Run(string, func(T)) bool
}

// atEveryLevel runs body with each implementation, and skips those that cannot run.
func atEveryLevel[T runner[T]](t T, body func(T, *rand.Rand)) {
	for level := portable; level <= avx512; level++ {
		t.Run(level.String(), func(t T) {
			if best := bestSupported(); level > best || level == neon && best != neon {
				t.Skipf("this processor or build has no %v", level)
			}
			defer func(old instructionSet) { active = old }(active)
			active = level
			body(t, rand.New(rand.NewPCG(1, 2)))
		})
	}
}

// sizes straddle every vector length, tile height and unrolled step.
var sizes = []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 12, 13, 15, 16, 17, 23, 24, 25, 31, 32, 33, 47, 70}

// padding fills the gaps between columns. It spoils any sum that reads it, and
// unlike a NaN it also shows in a maximum.
const padding = 1e300

// matrix is column-major, with padding between columns and none after the last.
type matrix struct {
	rows, cols, ld int
	data           []float64
}

func randomMatrix(rng *rand.Rand, rows, cols int) matrix {
	m := matrix{rows: rows, cols: cols, ld: rows + rng.IntN(4)}
	m.data = make([]float64, (cols-1)*m.ld+rows)
	for at := range m.data {
		m.data[at] = padding
		if at%m.ld < rows {
			m.data[at] = 2*rng.Float64() - 1
		}
	}
	return m
}

func randomVector(rng *rand.Rand, n int) []float64 { return randomMatrix(rng, n, 1).data }

func (m matrix) Dims() (int, int)    { return m.rows, m.cols }
func (m matrix) At(i, j int) float64 { return m.data[i+j*m.ld] }
func (m matrix) T() mat.Matrix       { return mat.Transpose{Matrix: m} }

func column(x []float64) matrix { return matrix{len(x), 1, len(x), x} }

func product(factors ...mat.Matrix) *mat.Dense {
	result := mat.DenseCopyOf(factors[0])
	for _, factor := range factors[1:] {
		var next mat.Dense
		next.Mul(result, mat.DenseCopyOf(factor))
		result = &next
	}
	return result
}

// plus returns c + alpha·p.
func plus(c mat.Matrix, alpha float64, p *mat.Dense) *mat.Dense {
	p.Scale(alpha, p)
	p.Add(p, c)
	return p
}

// expect compares got with want, on the lower triangle only if asked, and checks the padding.
func expect(t *testing.T, got matrix, want mat.Matrix, lower bool) {
	t.Helper()
	for at, v := range got.data {
		i, j := at%got.ld, at/got.ld
		switch {
		case i >= got.rows:
			if v != padding {
				t.Fatalf("%d×%d: padding at (%d, %d) became %g", got.rows, got.cols, i, j, v)
			}
		case lower && i < j:
		case !(math.Abs(v-want.At(i, j)) <= 1e-12*(1+math.Abs(want.At(i, j)))):
			t.Fatalf("%d×%d: entry (%d, %d) is %g, want %g", got.rows, got.cols, i, j, v, want.At(i, j))
		}
	}
}
