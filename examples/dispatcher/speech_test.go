package main

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
)

func needCodec(t *testing.T) {
	if _, err := opencore.Load(); err != nil {
		testenv.Missing(t, err.Error())
	}
}

func TestAPageThatGoesFreesTheFloor(t *testing.T) {
	needCodec(t)
	l := newLab(t)
	bobs, page := l.handset(bob, fire), l.visitor()
	page.gets(400, "POST /talk", `{"group":"sip:other@mcx.example","press":"a"}`)
	page.gets(204, "POST /talk", `{"group":"`+fire+`","press":"a"}`)
	page.gets(409, "POST /talk", `{"group":"`+command+`","press":"b"}`)
	l.awaitView(http.DefaultClient, func(v view) bool {
		page.gets(204, "POST /talk", `{"group":"`+fire+`","press":"a","sound":"AA=="}`)
		return v.Talk.State == granted
	})
	l.awaitView(http.DefaultClient, func(v view) bool { return v.Talk == talkView{} })
	require.Eventually(t, func() bool { return bobs.Press(l.ctx, client.Group(fire)) == nil }, patience, tick)
}
