package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// fullBlocks returns random factors with every block under the diagonal, and L and D⁻¹ as matrices.
func fullBlocks(rng *rand.Rand, nodes int) (f *BlockLower, l, inverse *mat.Dense) {
	f = &BlockLower{Columns: make([]BlockColumn, nodes+1)}
	l, inverse = mat.NewDense(2*nodes, 2*nodes, nil), mat.NewDense(2*nodes, 2*nodes, nil)
	set := func(m *mat.Dense, i, j int, b Block) {
		for at, v := range b {
			m.Set(2*i+at%2, 2*j+at/2, v)
		}
	}
	for k := range nodes {
		v := randomVector(rng, 4)
		f.Pivots = append(f.Pivots, BlockPivot{v[0], v[1], v[2], v[3]})
		set(inverse, k, k, Block{v[0], v[1], v[1], v[2]})
		set(l, k, k, Block{1, v[3], 0, 1})
		for i := range nodes {
			if i < k {
				f.Reach = append(f.Reach, int32(i))
			} else if i > k {
				f.Rows, f.Blocks = append(f.Rows, int32(i)), append(f.Blocks, Block(randomVector(rng, 4)))
				set(l, i, k, f.Blocks[len(f.Blocks)-1])
			}
		}
		f.Columns[k+1] = BlockColumn{Start: int32(len(f.Rows)), Reach: int32(len(f.Reach))}
	}
	return f, l, inverse
}

func pairs(x []float64) (y [][2]float64) {
	for pair := range slices.Chunk(x, 2) {
		y = append(y, [2]float64(pair))
	}
	return y
}

func flat(y [][2]float64) (x []float64) {
	for _, pair := range y {
		x = append(x, pair[:]...)
	}
	return x
}

func TestBlockSolves(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for nodes := 1; nodes < 7; nodes++ {
			f, l, inverse := fullBlocks(rng, nodes)
			rhs := randomVector(rng, 2*nodes)
			y := pairs(rhs)
			f.Forward(y, 0, nodes/2)
			f.Forward(y, nodes/2, nodes)
			expect(t, column(rhs), product(l, column(flat(y))), false)
			y = pairs(rhs)
			f.Backward(y, nodes/2, nodes)
			f.Backward(y, 0, nodes/2)
			expect(t, column(product(inverse, column(rhs)).RawMatrix().Data), product(l.T(), column(flat(y))), false)
		}
	})
}

// Column k loses W·D⁻¹·Wᵀ, where W is what the earlier columns hold from row k on.
func TestBlockUpdate(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		const nodes = 5
		for k := 1; k < nodes; k++ {
			f, w, inverse := fullBlocks(rng, nodes)
			for j := range k {
				f.Columns[j].Next = f.Columns[j].Start + int32(k-j-1)
			}
			sums := make([]Block, nodes)
			f.Begin(sums)
			f.Update(k)
			earlier := w.Slice(0, 2*nodes, 0, 2*k)
			l := product(earlier, inverse.Slice(0, 2*k, 0, 2*k))
			lost := product(earlier, l.T())
			block := func(m *mat.Dense, i, j int) mat.Matrix { return m.Slice(2*i, 2*i+2, 2*j, 2*j+2) }
			square := func(b *Block) matrix { return matrix{2, 2, 2, b[:]} }
			expect(t, square(&f.Lost), block(lost, k, k), true)
			magnitude := product(absolute(earlier), absolute(l).T())
			expect(t, square(&f.Magnitude), block(magnitude, k, k), true)
			for j := range k {
				expect(t, square(&f.Blocks[f.Columns[j].Next-1]), block(l, k, j), false)
			}
			for i := k + 1; i < nodes; i++ {
				expect(t, square(&f.Blocks[int(f.Columns[k].Next)+i-k-1]), plus(block(w, i, k), -1, product(block(lost, i, k))), false)
			}
			if !slices.Equal(sums, make([]Block, nodes)) {
				t.Fatal("the sums are not zero again")
			}
		}
	})
}

func TestTwinsGiveWhatSingleUpdatesDo(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, rng *rand.Rand) {
		for nodes := 1; nodes < 8; nodes++ {
			single, _, _ := fullBlocks(rng, nodes)
			twins := &BlockLower{Columns: slices.Clone(single.Columns), Rows: single.Rows, Blocks: slices.Clone(single.Blocks), Pivots: single.Pivots, Twins: true}
			for k := range nodes {
				for j := (k - 1) * (k & 1); j < k; j++ {
					twins.Reach = append(twins.Reach, int32(j))
				}
				twins.Columns[k+1].Reach = int32(len(twins.Reach))
			}
			single.Begin(make([]Block, nodes))
			twins.Begin(make([]Block, 2*nodes))
			for k := range nodes {
				single.Update(k)
				if twins.Update(k); twins.Lost != single.Lost || twins.Magnitude != single.Magnitude {
					t.Fatalf("column %d of %d loses %v, want %v", k, nodes, twins.Lost, single.Lost)
				}
			}
			if !slices.Equal(twins.Blocks, single.Blocks) {
				t.Fatalf("the factors of %d columns differ", nodes)
			}
		}
	})
}

func absolute(a mat.Matrix) *mat.Dense {
	var result mat.Dense
	result.Apply(func(_, _ int, v float64) float64 { return math.Abs(v) }, a)
	return &result
}
