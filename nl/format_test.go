package nl_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"malm/nl"
	"malm/solver"
)

// sample has every kind of segment that needs no library.
var sample = spec{n: 3, x: []float64{1, 2.5, -0.125}, duals: []float64{0.5, -1},
	defined:    []function{{"o41 v0", []entry{{1, 2}}}},
	rows:       []function{{"o2 v3 o54 3 v0 s2 l70000", []entry{{0, 0}, {1, 1.5}}}, {"o64 2 n1 n0 n2 v2", []entry{{2, -1}}}},
	objectives: []function{{"o35 o22 v0 n0 o77 v3 o12 2 v1 n1e-3", []entry{{0, 0.25}}}},
	bounds:     []string{"0 -1 4", "2 0", "1 7"}, limits: []string{"4 3", "5 1 2"},
	suffixes: []suffix{{0, "priority", []entry{{2, 7}}}, {5, "omega", []entry{{0, 0.5}}}}}

// content is all that a model says, for comparing two.
func content(t *testing.T, data []byte) []any {
	t.Helper()
	model, err := nl.Parse(data, nl.Options{})
	if err != nil {
		t.Fatal(err)
	}
	p := model.Problem
	return []any{model.Header.Options, model.Suffixes, model.Start, p.XLower, p.XUpper, p.CLower, p.CUpper, p.Omega,
		room(p).at(t, p, model.Start.X, 1, ones(p.M))}
}

func TestEveryEncodingReadsTheSame(t *testing.T) {
	text := sample.text()
	expected := content(t, []byte(text))
	for name, data := range map[string]string{
		"little-endian": string(sample.write(binary.LittleEndian)), "big-endian": string(sample.write(binary.BigEndian)),
		"Windows line ends": strings.ReplaceAll(text, "\n", "\r\n"), "byte order mark": "\ufeff" + text,
		"comments": strings.ReplaceAll(text, "\n", "\t#x[1] é\n"), "blanks": strings.ReplaceAll(text, "\n", " \n"),
		"empty lines":      strings.Replace(text, "\nC0", "\n\n# rows\nC0", 1) + "\r\n \n ",
		"other spellings":  strings.NewReplacer("2.5", "+.25E1", "n0.001", "n1e-3", "0 -1 4", "0\t-1.  4.000000000000000000").Replace(text),
		"column counts":    strings.Replace(text, "\nJ0", "\nk2\n1\n2\nJ0", 1),
		"infinite by name": strings.Replace(text, "\n1 7\n", "\n0 -Infinity 7\n", 1),
	} {
		if got := content(t, []byte(data)); data == text || !reflect.DeepEqual(got, expected) {
			t.Errorf("%s: got %v, expected %v", name, got, expected)
		}
	}
}

func TestDecimalsAreRoundedCorrectly(t *testing.T) {
	random, s := rand.New(rand.NewPCG(3, 4)), spec{n: 5000}
	for range s.n {
		s.x = append(s.x, number(strconv.FormatFloat(random.NormFloat64()*math.Pow10(random.IntN(12)-4), 'g', 1+random.IntN(17), 64)))
	}
	if !slices.Equal(s.load(t, nl.Options{}).Start.X, s.x) {
		t.Error("a number has changed")
	}
}

func TestHeaderOptionsAreKept(t *testing.T) {
	got := spec{n: 1, header: map[int]string{1: "g3 2 3 0 1e-7"}}.load(t, nl.Options{}).Header
	if expected := (nl.Header{Options: []int{2, 3, 0}, Tolerance: 1e-7}); !reflect.DeepEqual(got, expected) {
		t.Errorf("got %+v", got)
	}
}

func TestFaultsAreNamedWithTheirPlace(t *testing.T) {
	const head = "g3 1 1 0\n2 1 1 0 0\n1 1\n0 0\n2 2 2\n0 1 0 1\n0 0 0 0 0\n0 0\n0 0\n1 0 0 0 0\n"
	const tail = "# enough bytes for what the header declares\n"
	replace := func(old, with string) string { return strings.Replace(head, old, with, 1) }
	for data, words := range map[string]string{
		"<html>":                                          `line 1: expected the "g" or "b"`,
		"\xff\xfeg\x00":                                   "UTF-16",
		"\x1f\x8b":                                        "compressed",
		"g10 1\n":                                         "10 options",
		replace("2 1 1", "2000000000 1 1"):                "line 2: the header declares 2000000002 unknowns",
		replace("2 1 1", "99999999999 1 1"):               "line 2: expected a whole number",
		replace("2 1 1", "-2 1 1"):                        "line 2: the header has the negative count -2",
		replace("0 0 0 0 0", "0 3 0 0 0"):                 "line 7: the header declares more integers",
		replace("1 0 0 0 0", "1 0 0 0 999999"):            "line 10: the header declares 1000000 defined",
		head + "C1\n":                                     "line 11: there is no row 1",
		head + "C0\nn0\nC0\n":                             "line 13: this C segment comes twice",
		head + "C0\no7\n":                                 "line 12: there is no operator o7",
		head + "C0\nv3\n":                                 "line 12: there is no variable 3",
		head + "C0\nv1.5\n":                               `line 12: expected a whole number below 2³¹, found "1.5"`,
		head + "V2 0 0\no41\nv2\n":                        "line 13: defined variable 2 is used before",
		head + "V1 0 0\n":                                 "line 11: variable 1 is not one of",
		head + "C0\nn1,5\n":                               `line 12: expected a number, found "1,5"`,
		head + "C0\nn1 5\n":                               "line 12: expected the end of the line",
		head + "C0\nnNaN\n":                               "line 12: a number is NaN",
		head + "C0\nh1:a\n":                               "line 12: expected an operator",
		head + "C0\no54\n2000000000\n":                    "line 13: 2000000000 operands cannot follow",
		head + "C0\no11\n0\n":                             "line 13: min or max has no operands",
		head + "C0\nf0 0\n":                               "line 12: external function 0 is used before",
		head + "x1\n0 1e999\n":                            "line 12: a starting value is infinite",
		head + "b\n3\n5 1 1\n":                            "line 13: expected the digit",
		head + "r\n5 1 3\n":                               "line 12: row 0 is complementary to unknown 3",
		head + "S1 1 omega\n1 1\n":                        "line 12: there is no row 1",
		head + "\x1b[2J\n":                                `line 11: expected the letter of a segment, found "\x1b[2J"`,
		"b" + head[1:] + "C\x00\x00\x00\x00?":             "byte 74: expected an operator, a variable or a number, found the byte 0x3f",
		head + "F0 0 1 f\nC0\n" + repeat("f0 1\n"):        "line 1013: calls of external functions are nested deeper",
		head + "F0 0 1 f\nC0\nf0 1001\n" + repeat("n1\n"): "line 13: an external function has 1001 arguments",
	} {
		if _, err := nl.Parse([]byte(data+tail), nl.Options{}); !errors.Is(err, nl.ErrFormat) || !strings.Contains(err.Error(), words) {
			t.Errorf("expected %q, got %v", words, err)
		}
	}
}

func TestLineEndsThatAreRefused(t *testing.T) {
	text := sample.text()
	for data, words := range map[string]string{strings.ReplaceAll(text, "\n", "\r"): "carriage return", text[:len(text)-1]: "add one"} {
		if _, err := nl.Parse([]byte(data), nl.Options{}); !errors.Is(err, nl.ErrFormat) || !strings.Contains(err.Error(), words) {
			t.Errorf("expected %q, got %v", words, err)
		}
	}
}

func repeat(line string) string { return strings.Repeat(line, 1001) }

func TestWhatIsNoSmoothProblemIsRefused(t *testing.T) {
	for words, s := range map[string]spec{
		"line 2: the model has 1 logical":   {n: 1, header: map[int]string{2: "1 0 0 0 0 1"}},
		"line 12: the model uses alldiff":   {n: 2, rows: expressions("o74 2 v0 v1")},
		"no unknowns":                       {objectives: expressions("n1")},
		"special ordered sets: 0, 2.":       {n: 3, suffixes: []suffix{{4, "sosno", []entry{{0, 1}, {2, 1}}}}},
		"whole numbers: 1, 3, 5, 7, 8.":     {n: 9, header: map[int]string{5: "4 6 2", 7: "1 1 1 1 1"}},
		"5, 6, 7, and 4 more":               {n: 12, header: map[int]string{5: "0 0 0", 7: "12 0 0 0 0"}},
		`function "steam" is in no library`: {n: 1, externals: []string{"steam"}, rows: expressions("f0,1 v0")},
	} {
		if _, err := nl.Parse(s.write(nil), nl.Options{Libraries: "\n"}); !errors.Is(err, nl.ErrUnsupported) || !strings.Contains(err.Error(), words) {
			t.Errorf("expected %q, got %v", words, err)
		}
	}
}

var place = regexp.MustCompile(`(line|byte) \d+: `)

func TestEveryTruncationIsFound(t *testing.T) {
	for _, data := range [][]byte{sample.write(nil), sample.write(binary.LittleEndian)} {
		for length := range data {
			if _, err := nl.Parse(data[:length], nl.Options{}); !errors.Is(err, nl.ErrFormat) || !place.MatchString(err.Error()) {
				t.Fatalf("%q gave %v", data[:length], err)
			}
		}
	}
}

func TestPathsThatHoldNoModel(t *testing.T) {
	folder := t.TempDir()
	huge := filepath.Join(folder, "huge.nl")
	if err := errors.Join(os.WriteFile(huge, nil, 0o600), os.Truncate(huge, nl.MaxBytes+1)); err != nil {
		t.Fatal(err)
	}
	for path, expected := range map[string]error{folder: solver.ErrInvalid, huge: solver.ErrTooLarge, huge + "x": fs.ErrNotExist} {
		if _, err := nl.Read(path, nl.Options{}); !errors.Is(err, expected) || !strings.Contains(err.Error(), filepath.Base(path)) {
			t.Errorf("%s gave %v", path, err)
		}
	}
}

// survive checks that a file is either refused in printable words or can be evaluated. It reports whether it was read.
func survive(t *testing.T, data []byte) bool {
	model, err := nl.Parse(data, nl.Options{RelaxIntegers: true, Libraries: "\n"})
	if err != nil {
		if text := err.Error(); solver.Printable(text) != text || errors.Is(err, nl.ErrFormat) && !place.MatchString(text) {
			t.Fatalf("%q gave %q", data, text)
		}
		return false
	}
	stated, start := model.Stated()
	room(stated).at(t, stated, start.X, 1, ones(stated.M))
	return true
}

func seeds() [][]byte {
	calling := spec{n: 1, externals: []string{"f"}, objectives: expressions("v0", "f0,2 htext f0,1 v0")}
	return [][]byte{sample.write(nil), sample.write(binary.LittleEndian), sample.write(binary.BigEndian),
		calling.write(nil), calling.write(binary.LittleEndian), randomModel(rand.New(rand.NewPCG(5, 0))).write(nil)}
}

func TestDamagedFilesNeverPanic(t *testing.T) {
	random, files, read := rand.New(rand.NewPCG(5, 6)), seeds(), 0
	for range 30_000 {
		data := bytes.Clone(files[random.IntN(len(files))])
		for range 1 + random.IntN(3) {
			at, from := random.IntN(len(data)), random.IntN(len(data))
			switch end := min(len(data), from+random.IntN(12)); random.IntN(4) {
			case 0:
				data[at] = byte(random.Uint32())
			case 1:
				data[at] = "0123456789-\n"[random.IntN(12)]
			case 2:
				data = slices.Insert(data, at, bytes.Clone(data[from:end])...)
			default:
				data = slices.Delete(data, from, end)
			}
		}
		if survive(t, data) {
			read++
		}
	}
	if read < 1000 {
		t.Errorf("only %d files got past the parser", read)
	}
}

func FuzzParse(f *testing.F) {
	for _, data := range seeds() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) { survive(t, data) })
}
