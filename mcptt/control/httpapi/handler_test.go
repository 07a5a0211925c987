package httpapi

import (
	"context"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
)

func TestTheDescriptionHasEveryRouteAndField(t *testing.T) {
	var described []string
	for path := range lookUp(t, "/paths") {
		for method := range lookUp(t, "/paths/"+strings.ReplaceAll(path, "/", "~1")) {
			described = append(described, strings.ToUpper(method)+" "+path)
		}
	}
	assert.ElementsMatch(t, slices.Collect(maps.Keys(new(Handler).routes())), described)

	for _, value := range []any{
		control.Incident{}, control.Device{}, control.Target{}, control.Call{}, control.SignOn{}, control.Group{}, control.Event{}, mcptt.Location{},
		control.Acknowledge{}, control.Cancel{}, control.Raise{}, control.Move{}, control.InCall{}, control.Affiliate{}, control.SignOff{},
		control.RecommendAffiliation{}, control.SelectGroup{}, control.RemoteCall{},
		control.ChangeParticipants{}, control.Listen{}, control.Regroup{}, control.RemoveRegroup{}, control.AliasHolder{}, control.DeactivateAlias{},
	} {
		kind := reflect.TypeOf(value)
		properties := lookUp(t, "/components/schemas/"+kind.Name()+"/properties")
		for field := range kind.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if name == "" {
				name = field.Name
			}
			if kind != reflect.TypeFor[control.Raise]() && kind != reflect.TypeFor[control.Cancel]() || name != "escalation_of" {
				assert.Contains(t, properties, name, kind.Name())
			}
			delete(properties, name)
		}
		delete(properties, "by")
		assert.Empty(t, properties, kind.Name())
	}
}

// Package control lists neither at run time, so this reads its source.
func TestTheDescriptionHasEveryCommandAndEvent(t *testing.T) {
	files, err := filepath.Glob("../*.go")
	require.NoError(t, err)
	var names [][]string
	for _, file := range files {
		source, err := os.ReadFile(file)
		require.NoError(t, err)
		names = append(names, regexp.MustCompile(`(?:Name\(\) string { return|EventType =) ("[a-z-]+")`).FindAllStringSubmatch(string(source), -1)...)
	}
	require.Greater(t, len(names), 20)
	for _, name := range names {
		assert.True(t, regexp.MustCompile(`"(enum|examples)": \[[^]]*`+name[1]).Match(description), name[1])
	}
}

func TestAnIncidentFromPressToCancel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoom(t, Config{Lab: true})
		r.ask(200, "GET /api/openapi.json", "")
		assert.JSONEq(t, "[]", r.ask(200, "GET /api/incidents", "").Body.String())
		alices, _ := r.handset(alice), r.handset(bob)
		alices.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 51.5, Longitude: -0.1}, Time: time.Now()})
		pressed := time.Now().UTC()
		require.NoError(t, alices.Alert(t.Context(), fire))
		time.Sleep(time.Second)

		listed := get[[]map[string]any](r, "/api/incidents")
		require.Len(t, listed, 1)
		assert.Subset(t, listed[0], map[string]any{"kind": "alert", "group": fire, "user": alice})
		assert.True(t, pressed.Equal(get[[]control.Incident](r, "/api/incidents")[0].Since))
		assert.NotContains(t, listed[0], "acknowledged_by")
		incident := "/api/incidents/" + listed[0]["id"].(string)

		r.ask(400, "POST "+incident+"/acknowledge", "")
		r.ask(403, "POST "+incident+"/acknowledge", `{"by":"`+bob+`"}`)
		r.ask(200, "POST "+incident+"/acknowledge", byDispatch)
		assert.Equal(t, dispatch, get[map[string]any](r, incident)["acknowledged_by"])

		require.NoError(t, alices.Press(t.Context(), client.Group(fire)))
		time.Sleep(time.Second)
		assert.Equal(t, []mcptt.UserID{alice}, get[[]control.Call](r, "/api/calls")[0].Talkers)
		assert.Len(t, get[control.Group](r, "/api/groups/"+url.PathEscape(fire)).Affiliated, 2)
		assert.Len(t, get[[]control.SignOn](r, "/api/sign-ons"), 2)
		assert.Len(t, get[[]control.SignOn](r, "/api/sign-ons?user="+bob), 1)
		r.ask(200, "POST /api/commands/end-call", `{"by":"`+dispatch+`","group":"`+fire+`"}`)
		time.Sleep(time.Second)
		assert.Empty(t, get[[]control.Call](r, "/api/calls"))

		assert.Contains(t, r.ask(403, "POST "+incident+"/cancel", `{"by":"`+bob+`"}`).Body.String(), `"right":"allow-cancel-emergency-alert"`)
		r.ask(200, "POST "+incident+"/cancel", byDispatch)
		r.ask(404, "POST "+incident+"/cancel", byDispatch)
		r.ask(404, "GET "+incident, "")
		time.Sleep(time.Second)

		var story []control.EventType
		for _, event := range get[[]control.Event](r, incident+"/timeline") {
			story = append(story, event.Type)
		}
		assert.Equal(t, control.Raised, story[0])
		assert.Subset(t, story, []control.EventType{control.Reached, control.Acknowledged, control.FloorTaken, control.CallEnded})
		assert.Equal(t, control.Cancelled, story[len(story)-1])
		assert.Greater(t, get[struct{ Number int }](r, "/api/events/latest").Number, len(story))
	})
}

func TestBadRequestsChangeNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoom(t, Config{Lab: true})
		r.handset(alice)
		const by = `{"by":"` + dispatch + `",`
		for _, body := range []string{
			"{", "[]", "null", `{"by":7}`, by + `"user":"alice"}`, by + `"user":"` + alice + `","clinet":"x"}`,
			by + `"user":"` + alice + `"}` + strings.Repeat(" ", maxBody),
		} {
			r.ask(400, "POST /api/commands/sign-off", body)
		}
		r.ask(400, "POST /api/commands/dance", byDispatch)
		r.ask(400, "POST /api/commands/raise", by+`"kind":"alert","group":"`+fire+`","escalation_of":"x"}`)
		r.ask(400, "GET /api/sign-ons?user=http://x", "")
		r.ask(400, "GET /api/events", "", "Last-Event-ID: -1")
		r.ask(404, "GET /api/groups/sip:nobody@mcx.example", "")
		r.ask(404, "POST /api/incidents/x/cancel", byDispatch)
		r.ask(404, "GET /api/incidents/x/timeline", "")
		never := control.Incident{Kind: control.Alert, Group: fire, User: alice, Since: time.Now()}
		r.ask(404, "GET /api/incidents/"+string(never.Identify())+"/timeline", "")
		assert.Len(t, get[[]control.SignOn](r, "/api/sign-ons"), 1)
		assert.Empty(t, get[[]control.Incident](r, "/api/incidents"))
	})
}

// halfCluster has a node that does not answer.
type halfCluster struct{ Server }

func (c halfCluster) Incidents(ctx context.Context) ([]control.Incident, error) {
	known, _ := c.Server.Incidents(ctx)
	return known, control.ErrUnavailable
}

func TestAPartOfAListIsNoAllClear(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRoom(t, Config{Lab: true})
		r.handler.config.Server = halfCluster{r.server}
		r.ask(503, "GET /api/incidents", "")
		require.NoError(t, r.handset(alice).Alert(t.Context(), fire))
		assert.Equal(t, "true", r.ask(200, "GET /api/incidents", "").Header().Get("Mcptt-Incomplete"))
	})
}
