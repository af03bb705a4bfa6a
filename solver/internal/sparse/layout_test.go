package sparse_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"malm/solver/internal/sparse"
)

const order = 4

func randomEntries(random *rand.Rand, count int) (rows, columns []int32) {
	for range count {
		rows, columns = append(rows, random.Int32N(order)), append(columns, random.Int32N(order))
	}
	return rows, columns
}

func place(row, column int32, fold bool) [2]int32 {
	if fold {
		return [2]int32{max(row, column), min(row, column)}
	}
	return [2]int32{row, column}
}

func TestCompressSumsTheListedEntries(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for trial := range 2000 {
		fold := trial%2 == 0
		rows, columns := randomEntries(random, random.IntN(12))
		listed, want := make([]float64, len(rows)), map[[2]int32]float64{}
		for k := range listed {
			listed[k] = float64(int(1) << k)
			want[place(rows[k], columns[k], fold)] += listed[k]
		}
		layout, values := sparse.Compress(order, rows, columns, fold), listed
		if layout.Slot != nil {
			values = slices.Repeat([]float64{-1}, len(layout.Index))
			layout.Gather(values, listed)
		}
		if layout.Lines() != order || layout.Count != len(rows) || len(layout.Index) != len(want) {
			t.Fatalf("%v, %v give %+v", rows, columns, layout)
		}
		for row := range order {
			line := layout.Line(row)
			for k, column := range line {
				if k > 0 && line[k-1] >= column || values[int(layout.Start[row])+k] != want[[2]int32{int32(row), column}] {
					t.Fatalf("%v, %v give %+v with the values %v", rows, columns, layout, values)
				}
			}
		}
	}
}

func TestMatchesNoticesAnyChangedEntry(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for trial := range 2000 {
		fold := trial%2 == 0
		rows, columns := randomEntries(random, 1+random.IntN(8))
		layout := sparse.Compress(order, rows, columns, fold)
		if !layout.Matches(rows, columns) || layout.Matches(rows[1:], columns[1:]) {
			t.Fatalf("%+v does not tell %v, %v from a shorter list", layout, rows, columns)
		}
		k := random.IntN(len(rows))
		before := place(rows[k], columns[k], fold)
		rows[k], columns[k] = random.Int32N(order), random.Int32N(order)
		if same := place(rows[k], columns[k], fold) == before; layout.Matches(rows, columns) != same {
			t.Fatalf("%+v against %v, %v: want %v", layout, rows, columns, same)
		}
	}
}

func TestDiagonalFindsOnlyItsOwnEntry(t *testing.T) {
	lower := sparse.Compress(4, []int32{0, 1, 3, 3}, []int32{0, 0, 1, 3}, false)
	for row, want := range []int32{0, -1, -1, 3} {
		if place, found := lower.Diagonal(row); found != (want >= 0) || found && place != want {
			t.Errorf("row %d: got %d, %v", row, place, found)
		}
	}
}

func TestListsInOrderNeedNoSlots(t *testing.T) {
	for name, c := range map[string]struct {
		layout       sparse.Layout
		start, index []int32
	}{
		"dense":   {sparse.Dense(2, 3), []int32{0, 3, 6}, []int32{0, 1, 2, 0, 1, 2}},
		"no rows": {sparse.Dense(0, 3), []int32{0}, nil},
		"lower":   {sparse.DenseLower(3), []int32{0, 1, 3, 6}, []int32{0, 0, 1, 0, 1, 2}},
		"listed":  {sparse.Compress(3, []int32{0, 2, 2}, []int32{1, 0, 2}, false), []int32{0, 1, 1, 3}, []int32{1, 0, 2}},
	} {
		if l := c.layout; !slices.Equal(l.Start, c.start) || !slices.Equal(l.Index, c.index) || l.Slot != nil || l.Count != len(c.index) {
			t.Errorf("%s: got %+v", name, l)
		}
	}
}
