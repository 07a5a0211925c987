package httpapi

import (
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
)

func TestRecordingsAreListedAndServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorder, err := recording.Open(recording.Config{Dir: t.TempDir()})
		require.NoError(t, err)
		defer recorder.Close()
		r := newRoom(t, Config{Lab: true, Recordings: recorder})
		// An RTP header, and octet-aligned comfort noise (RFC 4867 4.4).
		const packet = "\x80\x60\x00\x01" + "\x00\x00\x00\x00" + "\x00\x00\x00\x01" + "\xf0\x4c" + "noise"
		for _, burst := range []mcptt.Burst{{Call: "1", Group: fire, Talker: alice}, {Call: "2", Talker: bob, Partner: alice, KeyMessage: "AQ=="}} {
			burst.Start = time.Now()
			w, err := recorder.Begin(burst)
			require.NoError(t, err)
			require.NoError(t, w.WritePacket(mcptt.SpeechPacket{At: burst.Start, Data: []byte(packet), OctetAligned: true, Protected: burst.Group == ""}))
			require.NoError(t, w.End(0))
			time.Sleep(time.Minute)
		}
		list := get[[]recording.Entry](r, "/api/recordings")
		require.Len(t, list, 2)
		require.Equal(t, []bool{false, true}, []bool{list[0].Protected, list[1].Protected})
		for query, want := range map[string][]recording.Entry{
			"group=" + fire: list[:1], "user=" + alice + "&partner=" + bob: list[1:], "call=2": list[1:], "limit=1": list[:1], "user=" + dispatch: {},
			"from=2000-01-01T00:00:30Z": list[1:], "to=2000-01-01T01:00:30.5%2B01:00": list[:1],
		} {
			require.Equal(t, want, get[[]recording.Entry](r, "/api/recordings?"+query), query)
		}
		for _, query := range []string{"group=", "user=%20", "from=yesterday", "limit=0", "limit=1001", "grop=" + fire} {
			r.ask(400, "GET /api/recordings?"+query, "")
		}

		fetch := func(id recording.ID, what string) *httptest.ResponseRecorder {
			response := httptest.NewRecorder()
			r.handler.ServeHTTP(response, r.request("GET /api/recordings/"+string(id)+what, ""))
			require.Equal(t, 200, response.Code)
			return response
		}
		speech := fetch(list[0].ID, "/speech")
		require.Equal(t, "audio/AMR-WB", speech.Header().Get("Content-Type"))
		require.Equal(t, "#!AMR-WB\n\x4cnoise", speech.Body.String()) // RFC 4867 5.1 and 5.3
		r.ask(409, "GET /api/recordings/"+string(list[1].ID)+"/speech", "")
		stored, err := recording.Read(fetch(list[1].ID, "/file").Body)
		require.NoError(t, err)
		require.Equal(t, packet, string(stored.Packets[0].Data))
		r.ask(404, "GET /api/recordings/unknown/file", "")

		r.handler.config.Recordings = nil
		r.ask(404, "GET /api/recordings", "")
		r.ask(404, "GET /api/recordings/"+string(list[0].ID)+"/speech", "")
	})
}
