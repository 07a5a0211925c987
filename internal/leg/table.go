package leg

import "github.com/mcptt-go/sdk/mcptt"

// Table holds the purposes of requests outside a leg, until their final responses. It is
// nil while it is empty, since most owners are idle.
type Table[P any] map[mcptt.TransactionID]P

// Ask sends a request, and remembers its purpose.
func (t *Table[P]) Ask(line Line, m mcptt.Message, purpose P) {
	if *t == nil {
		*t = Table[P]{}
	}
	(*t)[line.Request(m)] = purpose
}

// Take returns a final response to one of the table's requests, with the purpose, which it
// then forgets. For any other message the response is nil.
func (t *Table[P]) Take(m mcptt.Message) (purpose P, final *mcptt.Response) {
	response, _ := m.Body.(*mcptt.Response)
	purpose, asked := (*t)[m.Transaction]
	if !asked || response == nil || !response.Status.Final() {
		return purpose, nil
	}
	if delete(*t, m.Transaction); len(*t) == 0 {
		*t = nil
	}
	return purpose, response
}
