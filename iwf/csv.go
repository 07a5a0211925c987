package iwf

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	maxCSVSize = 64 << 20
	// maxTitleRows is how far down the header is looked for.
	maxTitleRows = 100
)

// The headings of the three columns, as fold leaves them.
var (
	kindHeadings   = []string{"kind", "type"}
	numberHeadings = []string{"lmrid", "lmr", "radioid", "unitid"}
	uriHeadings    = []string{"mcpttid", "mcptt", "mcptturi", "uri"}
)

var kindNames = map[string]Kind{
	"radio": KindRadio, "user": KindUser, "group": KindGroup, "talkgroup": KindGroup,
}

// layout is where a file keeps the three columns.
type layout struct {
	separator         rune
	kind, number, uri int
}

// ReadCSV reads a mapping as a spreadsheet saves it:
//
//	Kind,LMR ID,MCPTT ID
//	radio,1000-1999,sip:radio-{id}@lmr.example
//	user,9001,sip:alice@mcx.example
//	group,101,sip:fire@mcx.example
//
// It takes UTF-8, UTF-16 and UTF-32; commas, semicolons, tabs and bars; titles above
// the header; empty rows; further columns in any order and any code page; and
// numbers as spreadsheets format them. An error names the line.
func ReadCSV(file io.Reader) (*Mapping, error) {
	text, err := readText(file)
	if err != nil {
		return nil, err
	}
	columns, headerLine, rest, err := findHeader(text)
	if err != nil {
		return nil, err
	}
	m, reader := newMapping(), columns.reader(rest)
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if broken, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, fmt.Errorf("%w: line %d: %w", ErrBadMapping, headerLine+broken.StartLine, broken.Err)
		}
		line, _ := reader.FieldPos(0)
		if err := columns.addRow(m, cells, fmt.Sprintf("line %d", headerLine+line)); err != nil {
			return nil, err
		}
	}
	if len(m.byURI)+len(m.rules) == 0 {
		return nil, fmt.Errorf("%w: no row follows the header on line %d", ErrBadMapping, headerLine)
	}
	return m, nil
}

// formula is how a spreadsheet is told to keep a number as text.
var formula = regexp.MustCompile(`="(\d+)"`)

// readText returns the file in UTF-8 with LF line ends. Bytes of a code page stay as
// they are: in the columns that are read, they are an error.
func readText(file io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(file, maxCSVSize+1))
	if err != nil {
		return "", fmt.Errorf("iwf: reading the mapping: %w", err)
	}
	if len(data) > maxCSVSize {
		return "", fmt.Errorf("%w: over the limit of %d bytes", ErrBadMapping, maxCSVSize)
	}
	switch start := string(data[:min(4, len(data))]); {
	case len(start) < 4:
	case start == "PK\x03\x04" || start == "\xd0\xcf\x11\xe0":
		return "", fmt.Errorf("%w: this is a workbook or an archive; save the sheet as CSV", ErrBadMapping)
	case start[:2] == "\x00\x00":
		data, err = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM).NewDecoder().Bytes(data)
	case start[2:] == "\x00\x00":
		data, err = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM).NewDecoder().Bytes(data)
	case start[:2] == "\xfe\xff" || start[0] == 0:
		data, err = utf.UTF16(utf.BigEndian, utf.IgnoreBOM).NewDecoder().Bytes(data)
	case start[:2] == "\xff\xfe" || start[1] == 0:
		data, err = utf.UTF16(utf.LittleEndian, utf.IgnoreBOM).NewDecoder().Bytes(data)
	}
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrBadMapping, err)
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(string(data))
	return formula.ReplaceAllString(strings.TrimRight(text, "\x00\x1a"), "$1"), nil
}

func findHeader(text string) (columns layout, line int, rest string, err error) {
	for line, rest = 1, text; rest != "" && line <= maxTitleRows; line++ {
		var first string
		first, rest, _ = strings.Cut(rest, "\n")
		for _, columns.separator = range ",;\t|" {
			cells, _ := columns.reader(first).Read()
			var once [3]bool
			columns.kind, once[0] = findColumn(cells, kindHeadings)
			columns.number, once[1] = findColumn(cells, numberHeadings)
			columns.uri, once[2] = findColumn(cells, uriHeadings)
			if min(columns.kind, columns.number, columns.uri) < 0 {
				continue
			}
			if slices.Contains(once[:], false) {
				err = fmt.Errorf("%w: line %d: two columns have the same heading", ErrBadMapping, line)
			}
			return columns, line, rest, err
		}
	}
	return columns, 0, "", fmt.Errorf(`%w: no header row with the columns "Kind", "LMR ID" and "MCPTT ID"`, ErrBadMapping)
}

// findColumn prefers the earlier headings, so that a "Type" beside a "Kind" is just
// another column.
func findColumn(cells, headings []string) (index int, once bool) {
	for _, heading := range headings {
		matches := func(cell string) bool { return fold(cell) == heading }
		if index = slices.IndexFunc(cells, matches); index >= 0 {
			return index, !slices.ContainsFunc(cells[index+1:], matches)
		}
	}
	return -1, false
}

// fold keeps the letters and digits, in lower case.
func fold(cell string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
}

func (l layout) reader(text string) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = l.separator, -1, l.separator != '\t'
	return reader
}

func (l layout) addRow(m *Mapping, cells []string, place string) error {
	cell := func(index int) string {
		if index >= len(cells) {
			return ""
		}
		return strings.TrimFunc(cells[index], func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	}
	kind, number, uri := cell(l.kind), cell(l.number), cell(l.uri)
	repeatedHeader := slices.Contains(kindHeadings, fold(kind)) && slices.Contains(uriHeadings, fold(uri))
	if kind+number+uri == "" || repeatedHeader || strings.HasPrefix(cell(0), "#") && kindNames[fold(kind)] == 0 {
		return nil
	}
	// A spreadsheet makes a mail link of whatever has an @ in it.
	entry := Entry{Kind: kindNames[fold(kind)], URI: strings.TrimPrefix(uri, "mailto:")}
	var err error
	switch {
	case !utf8.ValidString(number + uri):
		err = errors.New("an identity is not in UTF-8; save the file as CSV UTF-8")
	case entry.Kind == 0:
		err = fmt.Errorf("the kind %q is not radio, user or group", kind)
	case number == "" || uri == "":
		err = errors.New("the row needs both an LMR ID and an MCPTT ID")
	default:
		entry.Number, entry.Last, err = parseRange(number)
	}
	if err != nil {
		return fmt.Errorf("%w: %s: %w", ErrBadMapping, place, err)
	}
	return m.add(entry, place)
}

func parseRange(cell string) (first, last uint64, err error) {
	from, to, isRange := strings.Cut(strings.NewReplacer("–", "-", "—", "-", "..", "-").Replace(cell), "-")
	if from == "" {
		return 0, 0, fmt.Errorf("the LMR ID %q is negative", cell)
	}
	if first, err = parseNumber(from); err == nil && isRange {
		if last, err = parseNumber(to); err == nil && last == 0 {
			err = fmt.Errorf("the range %q runs backwards", cell)
		}
	}
	return first, last, err
}

var (
	// formatted is a whole number with thousands separators, or decimals that are zero.
	formatted = regexp.MustCompile(`^(\d+|[1-9]\d{0,2}(?:[,.'’ \x{a0}\x{202f}]\d{3})+)(?:[.,]0{1,2})?$`)
	// ambiguous is a thousand times more in one country than in another.
	ambiguous  = regexp.MustCompile(`^\d{1,3}[.,]000$`)
	scientific = regexp.MustCompile(`(?i)^[\d.,]+e\+?\d+$`)
)

func parseNumber(cell string) (uint64, error) {
	text := strings.TrimPrefix(strings.TrimSpace(cell), "'")
	digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x")
	base := 16
	if !isHex {
		base, digits = 10, ""
		if match := formatted.FindStringSubmatch(text); match != nil {
			digits = fold(match[1])
		}
	}
	number, err := strconv.ParseUint(digits, base, 64)
	switch {
	case ambiguous.MatchString(text):
		return 0, fmt.Errorf("the LMR ID %q may have decimals or a thousands separator; write only its digits", cell)
	case scientific.MatchString(text):
		return 0, fmt.Errorf("the LMR ID %q may have been rounded; format the column as text", cell)
	case err != nil:
		return 0, fmt.Errorf("the LMR ID %q is not a whole number", cell)
	}
	return number, nil
}
