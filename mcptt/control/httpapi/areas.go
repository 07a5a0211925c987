package httpapi

import (
	"fmt"
	"net/http"

	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// AreaLister is implemented by a [Server] that has emergency alert areas, as a *server.Server does.
type AreaLister interface {
	AlertAreas() []location.AlertAreaState
}

func (h *Handler) areas(*http.Request) (any, error) {
	lister, ok := h.config.Server.(AreaLister)
	if !ok {
		return nil, fmt.Errorf("%w: the server lists no areas", control.ErrNotFound)
	}
	return asList(lister.AlertAreas(), nil)
}
