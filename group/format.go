package group

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/group/internal/markup"
)

const commonPolicy = "urn:ietf:params:xml:ns:common-policy"

// The functions below leave out an element whose value is zero, which means "not set".

func textNode[S ~string](name string, value S) *markup.Node {
	return markup.If(value != "", markup.Text(name, string(value)))
}

func numberNode[N ~int | ~uint8](name string, value N) *markup.Node {
	return markup.If(value != 0, markup.Text(name, strconv.Itoa(int(value))))
}

func durationNode(name string, value time.Duration) *markup.Node {
	return markup.If(value != 0, markup.Text(name, "PT"+strconv.FormatFloat(value.Seconds(), 'f', -1, 64)+"S"))
}

func presenceNode(name string, present bool) *markup.Node {
	return markup.If(present, markup.Element(name))
}

func flagNode(name string, value bool) *markup.Node {
	return markup.Text(name, strconv.FormatBool(value))
}

// rightNames returns the elements of a table of rights, in the order of the rights.
func rightNames[R rightSet](table map[string]R) []string {
	return slices.SortedFunc(maps.Keys(table), func(a, b string) int { return cmp.Compare(table[a], table[b]) })
}
