package group

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/internal/gad"
	"github.com/mcptt-go/sdk/mcptt"
)

// maxShapes is how many polygons and arcs one geographic area may have.
const maxShapes = 256

var errBadArea = fmt.Errorf("a geographic area has a shape that is not valid, or more than %d", maxShapes)

// HasArea reports whether the group has a permitted or a mandatory area. A nil Group has none.
func (g *Group) HasArea() bool { return g != nil && len(g.PermittedArea)+len(g.MandatoryArea) > 0 }

func checkArea(shapes []mcptt.Area) error {
	if len(shapes) > maxShapes || slices.ContainsFunc(shapes, func(shape mcptt.Area) bool { return !shape.Valid() }) {
		return errBadArea
	}
	return nil
}

// area reads an areaType (TS 24.481 7.2.4.2). One with a fault is left out whole, since a part of
// it would put members out of their group in the rest.
func (r *reader) area(into *[]mcptt.Area) func(*element) {
	return func(top *element) {
		var codes shapeReader
		switch shapes := append(*into, codes.shapes(top)...); {
		case codes.fault != nil:
			r.note(top.Line, "<%s> is ignored: %v", top.Name, codes.fault)
		case len(shapes) == 0 || checkArea(shapes) != nil:
			r.note(top.Line, "<%s> is ignored: it needs 1 to %d shapes, each with 3 to 15 corners or a radius above 0", top.Name, maxShapes)
		default:
			*into = shapes
		}
	}
}

// shapeReader keeps the last fault that it has met.
type shapeReader struct{ fault error }

func (s *shapeReader) shapes(parent *element) (shapes []mcptt.Area) {
	for e := range parent.Children() {
		switch e.Name {
		case "PolygonArea":
			shapes = append(shapes, s.polygon(e))
		case "EllipsoidArcArea":
			shapes = append(shapes, s.arc(e))
		case "anyExt":
		default:
			s.fault = fmt.Errorf("the shape <%.80s> is unknown", e.Name)
		}
	}
	return shapes
}

func (s *shapeReader) code(parent *element, name string, most int64) int64 {
	code, err := strconv.ParseInt(parent.Child(name).Text(), 10, 64)
	if err != nil || code < 0 || code > most {
		s.fault = fmt.Errorf("<%s> must be a code of TS 23.032, a whole number from 0 to %d", name, most)
		return 0
	}
	return code
}

func (s *shapeReader) point(e *element) mcptt.Position {
	return gad.DecodePoint(uint32(s.code(e, "Latitude", gad.MaxCoordinate)), uint32(s.code(e, "Longitude", gad.MaxCoordinate)))
}

func (s *shapeReader) polygon(e *element) (shape mcptt.Area) {
	for corner := range e.All("Corner") {
		shape.Corners = append(shape.Corners, s.point(corner))
	}
	return shape
}

func (s *shapeReader) arc(e *element) mcptt.Area {
	return gad.Arc{
		Radius: s.code(e, "Radius", gad.MaxCoordinate), OffsetAngle: s.code(e, "OffsetAngle", gad.MaxAngle), IncludedAngle: s.code(e, "IncludedAngle", gad.MaxAngle),
	}.Around(s.point(e.Child("Center")))
}

// areaNode gives every name a prefix.
func areaNode(prefix, name string, shapes ...mcptt.Area) *markup.Node {
	code := func(name string, code int64) *markup.Node {
		return markup.Text(prefix+name, strconv.FormatInt(code, 10))
	}
	point := func(name string, p mcptt.Position) *markup.Node {
		latitude, longitude := gad.EncodePoint(p)
		return markup.Element(prefix+name, code("Longitude", int64(longitude)), code("Latitude", int64(latitude)))
	}
	var nodes []*markup.Node
	for _, shape := range shapes {
		node := markup.Element(prefix + "PolygonArea")
		for _, corner := range shape.Corners {
			node.Add(point("Corner", corner))
		}
		if len(shape.Corners) == 0 {
			arc := gad.EncodeArc(&shape)
			node = markup.Element(prefix+"EllipsoidArcArea", point("Center", shape.Center),
				code("Radius", arc.Radius), code("OffsetAngle", arc.OffsetAngle), code("IncludedAngle", arc.IncludedAngle))
		}
		nodes = append(nodes, node)
	}
	return markup.Optional(prefix+name, nodes...)
}
