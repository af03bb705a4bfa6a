package format

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
)

// Error says what is wrong with a file, and where.
type Error struct {
	// Place is "line 12" or "byte 345".
	Place, Reason string
	Kind          Kind
}

// Kind is the kind of an Error.
type Kind int

// An Unsupported file is sound, but states something that is no smooth problem.
const (
	Damaged Kind = iota
	Unsupported
	TooLarge
)

func (e *Error) Error() string { return e.Place + ": " + e.Reason }

// scanner reads the fields of a text or binary file. It keeps its first error and then stands at the end
// of the data, where every read gives 0, so that callers need to look only where they loop or index.
type scanner struct {
	data      []byte
	at        int
	binary    bool
	bigEndian bool
	err       *Error
}

func (s *scanner) left() int { return len(s.data) - s.at }

func (s *scanner) fail(format string, values ...any) {
	if s.err != nil {
		return
	}
	s.err = &Error{Place: "byte " + strconv.Itoa(s.at), Reason: fmt.Sprintf(format, values...)}
	if !s.binary {
		s.err.Place = "line " + strconv.Itoa(1+bytes.Count(s.data[:s.at], []byte{'\n'}))
	}
	s.at = len(s.data)
}

func (s *scanner) refuse(kind Kind, format string, values ...any) {
	if s.err == nil {
		s.fail(format, values...)
		s.err.Kind = kind
	}
}

// expected fails with what stands at the current place.
func (s *scanner) expected(what string) {
	const shown = 24
	rest := s.data[s.at:min(len(s.data), s.at+shown)]
	if len(rest) == 0 {
		s.fail("the file ends where %s should be; it is truncated", what)
		return
	}
	if s.binary {
		s.fail("expected %s, found the byte 0x%02x", what, rest[0])
		return
	}
	if end := bytes.IndexAny(rest, "\r\n"); end >= 0 {
		rest = rest[:end]
	}
	s.fail("expected %s, found %q", what, rest)
}

// letter reads the character that begins a segment, a node or a limit.
func (s *scanner) letter() byte {
	if s.at >= len(s.data) {
		return 0
	}
	s.at++
	return s.data[s.at-1]
}

// wrongLetter fails for what letter has just returned.
func (s *scanner) wrongLetter(letter byte, what string) {
	if s.at > 0 && s.data[s.at-1] == letter {
		s.at--
	}
	s.expected(what)
}

func (s *scanner) skipBlanks() {
	for s.at < len(s.data) && (s.data[s.at] == ' ' || s.data[s.at] == '\t' || s.data[s.at] == '\r') {
		s.at++
	}
}

// atLineEnd reports whether no field is left on a line of text.
func (s *scanner) atLineEnd() bool {
	s.skipBlanks()
	return s.left() == 0 || s.data[s.at] == '\n' || s.data[s.at] == '#'
}

// endLine passes a comment and the line's end.
func (s *scanner) endLine() {
	if !s.binary {
		s.endTextLine()
	}
}

func (s *scanner) endTextLine() {
	if s.at < len(s.data) && s.data[s.at] == '\n' {
		s.at++
		return
	}
	if !s.atLineEnd() {
		s.expected("the end of the line")
		return
	}
	s.skipLine()
}

// skipLine insists on a line end, since a file that was cut within its last number would otherwise be misread.
func (s *scanner) skipLine() {
	length := bytes.IndexByte(s.data[s.at:], '\n')
	if length < 0 {
		if returns := bytes.Count(s.data[s.at:], []byte{'\r'}); returns > 1 {
			s.fail("the lines end in a bare carriage return; save the file with Unix or Windows line ends")
		}
		s.fail("the file ends without a line end, so it may be truncated; if it is complete, add one")
		return
	}
	s.at += length + 1
}

var zeros [8]byte

// take returns the next bytes of a binary file, with the least significant first.
func (s *scanner) take(size int) []byte {
	if s.left() < size {
		s.at = len(s.data)
		s.expected("a number")
		return zeros[:size]
	}
	field := s.data[s.at : s.at+size]
	s.at += size
	if s.bigEndian {
		turned := make([]byte, size)
		for k, b := range field {
			turned[size-1-k] = b
		}
		return turned
	}
	return field
}

func (s *scanner) short() int {
	if s.binary {
		return int(int16(binary.LittleEndian.Uint16(s.take(2))))
	}
	return s.integer()
}

func (s *scanner) integer() int {
	if s.binary {
		if at := s.at; at+4 <= len(s.data) && !s.bigEndian {
			s.at += 4
			return int(int32(binary.LittleEndian.Uint32(s.data[at:])))
		}
		return int(int32(binary.LittleEndian.Uint32(s.take(4))))
	}
	s.skipBlanks()
	data, at, sign := s.data, s.at, 1
	if at < len(data) && data[at] == '-' {
		at, sign = at+1, -1
	}
	first, value := at, int64(0)
	for ; at < len(data) && data[at]-'0' < 10 && value <= math.MaxInt32; at++ {
		value = 10*value + int64(data[at]-'0')
	}
	if at == first || value > math.MaxInt32 || at < len(data) && !endsField(data[at]) && data[at] != ':' {
		s.expected("a whole number below 2³¹")
		return 0
	}
	s.at = at
	return sign * int(value)
}

// index reads a whole number from 0 to count − 1.
func (s *scanner) index(count int, what string) (index int, ok bool) {
	if index = s.integer(); index < 0 || index >= count {
		s.fail("there is no %s %d; the header declares %d, numbered from 0", what, index, count)
	}
	return index, s.err == nil
}

// count reads the number of items that follow. Each takes a byte at least.
func (s *scanner) count(what string) int {
	count := s.integer()
	if count < 0 || count > s.left() {
		s.fail("%d %s cannot follow in the %d bytes that are left; the file is damaged or truncated", count, what, s.left())
		return 0
	}
	return count
}

func endsField(b byte) bool { return b <= ' ' || b == '#' }

// real reads a number that is not NaN.
func (s *scanner) real() (value float64) {
	switch at := s.at; {
	case !s.binary:
		value = s.decimal()
	case at+8 <= len(s.data) && !s.bigEndian:
		s.at += 8
		value = math.Float64frombits(binary.LittleEndian.Uint64(s.data[at:]))
	default:
		value = math.Float64frombits(binary.LittleEndian.Uint64(s.take(8)))
	}
	if math.IsNaN(value) {
		s.fail("a number is NaN; look for missing data in the model")
		return 0
	}
	return value
}

func (s *scanner) finite(what string) float64 {
	value := s.real()
	if math.IsInf(value, 0) {
		s.fail("%s is infinite", what)
	}
	return value
}

// exactDigits is how many decimal digits always fit in a float64, so that one division rounds them correctly.
const exactDigits = 15

func (s *scanner) decimal() float64 {
	s.skipBlanks()
	data, at, sign := s.data, s.at, 1.0
	if at < len(data) && data[at] == '-' {
		at, sign = at+1, -1
	}
	digits, point, whole := 0, -1, int64(0)
	for ; at < len(data) && digits <= exactDigits; at++ {
		if digit := data[at] - '0'; digit < 10 {
			digits, whole = digits+1, 10*whole+int64(digit)
		} else if data[at] == '.' && point < 0 {
			point = digits
		} else {
			break
		}
	}
	if digits > 0 && digits <= exactDigits && at < len(data) && endsField(data[at]) {
		if s.at = at; point < 0 {
			return sign * float64(whole)
		}
		return sign * float64(whole) / math.Pow10(digits-point)
	}
	for at < len(data) && !endsField(data[at]) {
		at++
	}
	value, err := strconv.ParseFloat(string(data[s.at:at]), 64)
	if err != nil && !math.IsInf(value, 0) {
		s.expected("a number")
		return 0
	}
	s.at = at
	return value
}

// name reads the name of a suffix or a function.
func (s *scanner) name() string {
	if s.binary {
		return s.text()
	}
	s.skipBlanks()
	first := s.at
	for s.at < len(s.data) && !endsField(s.data[s.at]) {
		s.at++
	}
	if s.at == first {
		s.expected("a name")
		return ""
	}
	return string(s.data[first:s.at])
}

// text reads a string that its length precedes.
func (s *scanner) text() string {
	length := s.count("characters")
	if !s.binary {
		if letter := s.letter(); letter != ':' {
			s.wrongLetter(letter, "a colon")
		}
	}
	first := s.at
	s.at = min(len(s.data), first+length)
	return string(s.data[first:s.at])
}
