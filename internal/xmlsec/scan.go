package xmlsec

import (
	"bytes"
	"errors"
	"iter"
)

var errMalformed = errors.New("xmlsec: malformed XML")

// scanner finds the tags of a document in UTF-8, or in another encoding that contains ASCII.
// It judges no more than it must to find them: the codec reads the document too. encoding/xml
// would take longer than all else that a server does to send a member an alert.
type scanner struct {
	in []byte
	at int
}

// tag is a start or end tag, at in[from:to].
type tag struct {
	from, to int
	// name is the local name, and attributesAt where the whole name ends.
	name         []byte
	attributesAt int
	// An empty element both opens and closes.
	opens, closes bool
}

// skipped is the markup that holds no tags.
var skipped = [...]struct{ start, end []byte }{
	{[]byte("<?"), []byte("?>")}, {[]byte("<!--"), []byte("-->")}, {[]byte("<![CDATA["), []byte("]]>")},
}

// next returns a tag that neither opens nor closes at the end of the document.
func (s *scanner) next() (tag, error) {
	for {
		ahead := bytes.IndexByte(s.in[s.at:], '<')
		if ahead < 0 {
			return tag{}, nil
		}
		s.at += ahead
		if rest := s.in[s.at:]; len(rest) > 1 && rest[1] != '?' && rest[1] != '!' {
			return s.readTag()
		}
		if !s.skipMarkup() {
			return tag{}, errMalformed // A DTD ends here too.
		}
	}
}

func (s *scanner) skipMarkup() bool {
	for _, markup := range skipped {
		if inside, starts := bytes.CutPrefix(s.in[s.at:], markup.start); starts {
			_, after, ends := bytes.Cut(inside, markup.end)
			s.at = len(s.in) - len(after)
			return ends
		}
	}
	return false
}

func (s *scanner) readTag() (tag, error) {
	in, t := s.in, tag{from: s.at, closes: s.in[s.at+1] == '/'}
	t.opens = !t.closes
	at := s.at + 1
	if t.closes {
		at++
	}
	local := at
	for ; at < len(in) && in[at] > ' ' && in[at] != '/' && in[at] != '>' && in[at] != '<'; at++ {
		if in[at] == ':' {
			local = at + 1
		}
	}
	t.name, t.attributesAt = in[local:at], at
	for ; at < len(in) && len(t.name) > 0 && in[at] != '<'; at++ {
		switch in[at] {
		case '>':
			s.at, t.to, t.closes = at+1, at+1, t.closes || in[at-1] == '/'
			return t, nil
		case '"', '\'':
			length := bytes.IndexByte(in[at+1:], in[at])
			if length < 0 {
				return tag{}, errMalformed
			}
			at += 1 + length
		}
	}
	return tag{}, errMalformed
}

// endOf passes over the content of the element whose start tag has just been read, and
// returns the tag that closes it.
func (s *scanner) endOf(start tag) (t tag, err error) {
	if start.closes {
		return start, nil
	}
	for depth := 1; depth > 0; {
		switch t, err = s.next(); {
		case !t.opens && !t.closes:
			return t, errMalformed
		case !t.opens:
			depth--
		case !t.closes:
			depth++
		}
	}
	if !bytes.Equal(t.name, start.name) {
		err = errMalformed
	}
	return t, err
}

// attribute has a local name, and its value at in[from:to].
type attribute struct {
	name     []byte
	from, to int
}

// attributes yields those of a start tag that declare no namespace.
func (s *scanner) attributes(t tag) iter.Seq[attribute] {
	return func(yield func(attribute) bool) {
		for at := t.attributesAt; ; {
			quote := at
			for quote < t.to && s.in[quote] != '"' && s.in[quote] != '\'' {
				quote++
			}
			if quote == t.to {
				return
			}
			name, end := bytes.Trim(s.in[at:quote], " \t\r\n="), quote+1+bytes.IndexByte(s.in[quote+1:], s.in[quote])
			if !bytes.HasPrefix(name, []byte("xmlns")) && !yield(attribute{name[bytes.IndexByte(name, ':')+1:], quote + 1, end}) {
				return
			}
			at = end + 1
		}
	}
}
