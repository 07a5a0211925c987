package httpapi

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

const (
	fire                 = "sip:fire@mcx.example"
	alice, bob, dispatch = "sip:alice@mcx.example", "sip:bob@mcx.example", "sip:dispatch@mcx.example"
	byDispatch           = `{"by":"` + dispatch + `"}`
)

// room is a server and its handler, for a test on virtual time.
type room struct {
	*testing.T
	site    *group.Site
	network *mcptttest.Network
	server  *server.Server
	handler *Handler
}

func newRoom(t *testing.T, config Config) *room {
	site, err := group.NewSite(
		&group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob)},
		&group.Profile{User: alice, Rights: group.AllRights}, &group.Profile{User: bob, Rights: group.AllowAlert},
		&group.Profile{User: dispatch, Rights: group.AllRights, Dispatcher: true},
	)
	require.NoError(t, err)
	r := &room{T: t, site: site, network: mcptttest.NewNetwork()}
	r.server, err = server.New(t.Context(), server.Config{Directory: site, Transport: r.network.Server("server"), Relay: r.network.Relay("relay"), Store: memory.New()})
	require.NoError(t, err)
	t.Cleanup(func() { r.server.Close() })
	config.Server, config.Directory = r.server, site
	r.handler, err = New(config)
	require.NoError(t, err)
	return r
}

func (r *room) handset(user mcptt.UserID) *client.Client {
	c, err := client.New(client.Config{User: user, Transport: r.network.Client(mcptt.Address(user), "server"), Voice: r.network.Voice(mcptt.Address(user))})
	require.NoError(r, err)
	r.Cleanup(func() { c.Close() })
	require.NoError(r, c.Affiliate(r.Context(), fire))
	return c
}

// request is one from loopback. A header is "Name: value".
func (r *room) request(line, body string, headers ...string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	request := httptest.NewRequestWithContext(r.Context(), method, "http://127.0.0.1"+path, strings.NewReader(body))
	request.RemoteAddr = "127.0.0.1:50000"
	for _, header := range headers {
		switch name, value, _ := strings.Cut(header, ": "); name {
		case "Host":
			request.Host = value
		case "From":
			request.RemoteAddr = value
		default:
			request.Header.Set(name, value)
		}
	}
	return request
}

// ask checks the status, and that the description allows the answer.
func (r *room) ask(status int, line, body string, headers ...string) *httptest.ResponseRecorder {
	r.Helper()
	request, response := r.request(line, body, headers...), httptest.NewRecorder()
	r.handler.ServeHTTP(response, request)
	require.Equal(r, status, response.Code, "%s: %s", line, response.Body)
	require.Equal(r, "application/json", response.Header().Get("Content-Type"))
	method, path, _ := strings.Cut(request.Pattern, " ")
	operation := "/paths/" + strings.ReplaceAll(path, "/", "~1") + "/" + strings.ToLower(method)
	const schema = "/content/application~1json/schema"
	answer := operation + "/responses/" + strconv.Itoa(status)
	if shared, ok := lookUp(r.T, answer)["$ref"].(string); ok {
		answer = shared[1:]
	}
	conforms(r.T, answer+schema, response.Body.Bytes())
	if status == http.StatusOK && body != "" {
		conforms(r.T, operation+"/requestBody"+schema, []byte(body))
	}
	return response
}

func get[T any](r *room, path string) (value T) {
	r.Helper()
	require.NoError(r, json.Unmarshal(r.ask(200, "GET "+path, "").Body.Bytes(), &value))
	return value
}

// lookUp follows a JSON pointer into the description.
func lookUp(t *testing.T, pointer string) (object map[string]any) {
	t.Helper()
	require.NoError(t, json.Unmarshal(description, &object))
	for name := range strings.SplitSeq(pointer[1:], "/") {
		object, _ = object[strings.ReplaceAll(name, "~1", "/")].(map[string]any)
		require.NotNil(t, object, "the description lacks %s", pointer)
	}
	return object
}

func conforms(t *testing.T, pointer string, data []byte) {
	t.Helper()
	read := func(from io.Reader) any {
		value, err := jsonschema.UnmarshalJSON(from)
		require.NoError(t, err)
		return value
	}
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	require.NoError(t, compiler.AddResource("urn:api", read(bytes.NewReader(description))))
	schema, err := compiler.Compile("urn:api#" + pointer)
	require.NoError(t, err)
	require.NoError(t, schema.Validate(read(bytes.NewReader(data))), "%s", data)
}
