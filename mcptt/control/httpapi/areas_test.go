package httpapi

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

func TestAnOperatorDrawsAnArea(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoom(t, Config{Lab: true})
		const area = `"group": "` + fire + `", "name": "quay", "always": true, "shape": {"Center": {"Latitude": 51.5, "Longitude": 1}, "Radius": 500}`
		by := func(user, fields string) string { return `{"by": "` + user + `", ` + fields + `}` }
		r.ask(403, "POST /api/commands/set-area", by(bob, area))
		r.ask(400, "POST /api/commands/set-area", by(dispatch, strings.Replace(area, "51.5", "91.5", 1)))
		r.ask(400, "POST /api/commands/set-area", by(dispatch, strings.Replace(area, "Latitude", "Lat", 1)))
		assert.JSONEq(t, "[]", r.ask(200, "GET /api/areas", "").Body.String())

		r.ask(200, "POST /api/commands/set-area", by(dispatch, area))
		assert.JSONEq(t, `[{`+area+`, "in_force": true}]`, r.ask(200, "GET /api/areas", "").Body.String())

		removal := by(dispatch, `"group": "`+fire+`", "name": "quay"`)
		r.ask(200, "POST /api/commands/remove-area", removal)
		r.ask(404, "POST /api/commands/remove-area", removal)
		assert.JSONEq(t, "[]", r.ask(200, "GET /api/areas", "").Body.String())
	})
}
