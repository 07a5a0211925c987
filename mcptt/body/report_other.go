package body

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file holds the elements of a report that are passed on unread.

// maxOther bounds all the [mcptt.LocationElements] of a report, which go to every member.
const maxOther = 2048

var (
	// readElements have a field in [mcptt.Location].
	readElements = []string{
		"CurrentServingEcgi", "CurrentCoordinate", "locTimestamp",
		"longitude", "latitude", "altitude", "horizontalaccuracy", "verticalaccuracy",
	}
	// networkElements are in the order of the schema.
	networkElements = []string{"NeighbouringEcgi", "MbmsSaId", "MbsfnArea"}
)

// kept writes elements as they are. A line break could start a multipart delimiter.
func (w writer) kept(elements string) writer {
	if len(elements) > maxOther || strings.ContainsAny(elements, "\r\n") {
		return w
	}
	return w.raw(elements)
}

// copier writes received elements afresh, so that none of a peer's markup is passed on.
type copier struct {
	// home is the namespace that the peer uses for the report's own elements.
	home    string
	room    int
	dropped bool
}

// readOther keeps whole elements while there is room. A long list of neighbours comes last,
// so that it does not crowd out the serving cell.
func (d *decoder) readOther(current *xmltree.Element, hasPosition bool) (other mcptt.LocationElements) {
	if current == nil {
		return other
	}
	c := copier{home: current.Space, room: maxOther}
	for e := range current.Children() {
		switch {
		case !c.isOwn(e):
			c.add(&other.Foreign, e)
		case !slices.Contains(networkElements, e.Name):
			c.addUnread(&other.Extensions, e)
		}
	}
	if hasPosition {
		for e := range current.Find("CurrentCoordinate").Children() {
			c.addUnread(&other.Coordinate, e)
		}
	}
	for _, name := range networkElements {
		for e := range current.All(name) {
			if c.isOwn(e) {
				c.add(&other.Network, e)
			}
		}
	}
	if c.dropped {
		d.skip(fmt.Errorf("%w: some elements are misnamed, or past the %d bytes that are passed on", ErrBadLocation, maxOther))
	}
	return other
}

// isOwn takes an element that we read for ours in any namespace, as the reader does.
func (c *copier) isOwn(e *xmltree.Element) bool {
	return e.Space == c.home || e.Space == locationSpace || e.Space == "" ||
		e.Name == "anyExt" || slices.Contains(readElements, e.Name)
}

// addUnread adds an element that has no field, or those in an anyExt.
func (c *copier) addUnread(to *string, e *xmltree.Element) {
	if e.Name == "anyExt" {
		for child := range e.Children() {
			c.addUnread(to, child)
		}
	} else if !slices.Contains(readElements, e.Name) {
		c.add(to, e)
	}
}

func (c *copier) add(to *string, e *xmltree.Element) {
	w, ok := c.element(nil, e, locationSpace, 1)
	if !ok {
		c.dropped = true
		return
	}
	*to, c.room = *to+string(w), c.room-len(w)
}

// element fails for what would not be well-formed, or would not fit in a reader's limits.
func (c *copier) element(w writer, e *xmltree.Element, outerSpace string, depth int) (_ writer, ok bool) {
	if !isName(e.Name) || depth > maxDepth/2 {
		return w, false
	}
	space := cmp.Or(e.Space, locationSpace)
	if space == c.home {
		space = locationSpace
	}
	if w = w.raw("<").raw(e.Name); space != outerSpace {
		w = w.raw(` xmlns="`).text(space).raw(`"`)
	}
	w = w.attributes(e).raw(">").text(e.Text())
	for child := range e.Children() {
		if w, ok = c.element(w, child, space, depth+1); !ok {
			return w, false
		}
	}
	w = w.close(e.Name)
	return w, len(w) <= c.room
}

// attributes gives each namespace a prefix of its own, and leaves out a misnamed or
// repeated attribute.
func (w writer) attributes(e *xmltree.Element) writer {
	const most = 16
	var written []xmltree.Attribute
	for a := range e.Attributes() {
		same := func(b xmltree.Attribute) bool { return a.Name == b.Name && a.Space == b.Space }
		if len(written) == most || !isName(a.Name) || a.Name == "xmlns" || slices.ContainsFunc(written, same) {
			continue
		}
		switch w = w.raw(" "); a.Space {
		case "":
		case xmltree.XMLSpace:
			w = w.raw("xml:")
		default:
			prefix := "n" + strconv.Itoa(len(written))
			w = w.raw("xmlns:" + prefix + `="`).text(a.Space).raw(`" ` + prefix + ":")
		}
		w, written = w.raw(a.Name).raw(`="`).text(a.Value).raw(`"`), append(written, a)
	}
	return w
}

// isName accepts the local names of XML that are in ASCII.
func isName(name string) bool {
	for i, r := range name {
		starts := r <= unicode.MaxASCII && unicode.IsLetter(r) || r == '_'
		if !starts && (i == 0 || !strings.ContainsRune("0123456789-.", r)) {
			return false
		}
	}
	return name != "" && !strings.Contains(name, delimiter)
}
