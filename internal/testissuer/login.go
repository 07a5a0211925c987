package testissuer

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// logins is the state of the code flow (TS 33.180 B.4.2), which asks for no password.
type logins struct {
	sync.Mutex
	user mcptt.UserID
	life time.Duration
	// codes holds each request until its code is used.
	codes map[string]url.Values
}

// LogIn makes the user the one who logs in from now on, with access tokens that last that long.
// Only her tokens are renewed.
func (i *Issuer) LogIn(user mcptt.UserID, life time.Duration) {
	i.logins.Lock()
	defer i.logins.Unlock()
	i.logins.user, i.logins.life, i.logins.codes = user, life, map[string]url.Values{}
}

func (i *Issuer) serveLogin(w http.ResponseWriter, r *http.Request) {
	l := &i.logins
	l.Lock()
	defer l.Unlock()
	if asked := r.URL.Query(); r.URL.Path == "/authorize" {
		if l.user == "" || asked.Get("response_type") != "code" || asked.Get("code_challenge_method") != "S256" || !asked.Has("acr_values") {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		code := rand.Text()
		l.codes[code] = asked
		w.Header().Set("Location", asked.Get("redirect_uri")+"?"+url.Values{"code": {code}, "state": {asked.Get("state")}}.Encode())
		w.WriteHeader(http.StatusFound)
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, 1<<16)
	w.Header().Set("Content-Type", "application/json")
	asked, proof := l.codes[r.PostFormValue("code")], sha256.Sum256([]byte(r.PostFormValue("code_verifier")))
	delete(l.codes, r.PostFormValue("code"))
	exchanged := asked.Get("code_challenge") == encode(proof[:]) && asked.Get("redirect_uri") == r.PostFormValue("redirect_uri")
	if !exchanged && r.PostFormValue("refresh_token") != "for "+string(l.user) {
		w.WriteHeader(http.StatusBadRequest)
		_ = json.NewEncoder(w).Encode(map[string]string{"error": "invalid_grant"})
		return
	}
	claims := i.Claims(l.user)
	claims["exp"] = time.Now().Add(l.life).Unix()
	identity := Claims{"iss": i.URL, "sub": l.user, "aud": asked.Get("client_id"), "nonce": asked.Get("nonce"), "exp": claims["exp"]}
	_ = json.NewEncoder(w).Encode(map[string]any{
		"access_token": i.Sign(claims), "id_token": i.Sign(identity), "refresh_token": "for " + l.user,
		"token_type": "bearer", "expires_in": int(l.life.Seconds()),
	})
}
