package auth_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt/auth"
)

const (
	glewlwydURL    = "http://127.0.0.1:4593"
	glewlwydSchema = "/usr/share/dbconfig-common/data/glewlwyd/install/sqlite3"
	glewlwydConfig = `
port=4593
bind_address="127.0.0.1"
external_url="` + glewlwydURL + `"
login_url="login.html"
api_prefix="api"
log_mode="console"
log_level="WARNING"
cookie_secure=0
admin_scope="g_admin"
profile_scope="g_profile"
user_module_path="/usr/lib/glewlwyd/user"
client_module_path="/usr/lib/glewlwyd/client"
user_auth_scheme_module_path="/usr/lib/glewlwyd/scheme"
plugin_module_path="/usr/lib/glewlwyd/plugin"
hash_algorithm="SHA512"
database={type="sqlite3"; path=%q;};
`
)

// glewlwyd is Debian's OpenID Connect provider, on a database of the test's own.
type glewlwyd struct {
	t      *testing.T
	client *http.Client
	stop   func()
}

func startGlewlwyd(t *testing.T) *glewlwyd {
	database, config := filepath.Join(t.TempDir(), "db"), filepath.Join(t.TempDir(), "conf")
	output, err := exec.Command(testenv.Program(t, "sqlite3"), database, "PRAGMA synchronous=OFF", ".read "+glewlwydSchema).CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, glewlwydConfig, database), 0o600))
	process := exec.Command(testenv.Program(t, "glewlwyd"), "--config-file="+config)
	process.Stdout, process.Stderr = t.Output(), t.Output()
	require.NoError(t, process.Start())
	jar, err := cookiejar.New(nil)
	require.NoError(t, err)
	g := &glewlwyd{t: t, client: &http.Client{Jar: jar, Timeout: time.Minute}, stop: func() {
		_ = process.Process.Kill()
		_ = process.Wait()
	}}
	t.Cleanup(g.stop)
	require.Eventually(t, func() bool {
		response, err := g.client.Get(glewlwydURL + "/config")
		return err == nil && response.Body.Close() == nil
	}, time.Minute, 20*time.Millisecond)

	g.call("POST", "auth/", `{"username":"admin","password":"password"}`) // the schema's first user
	g.call("PUT", "mod/user/database", `{"module":"database","name":"database","order_rank":0,"parameters":
		{"use-glewlwyd-connection":true,"pbkdf2-iterations":1000,"data-format":{"mcptt_id":{"read":true,"write":true}}}}`)
	g.call("PUT", "mod/user/database/reset", "")
	g.call("POST", "scope/", `{"name":"3gpp:mc:ptt_service","password_required":true}`)
	g.call("POST", "user/", `{"username":"alice","password":"alice's own","enabled":true,
		"scope":["openid","3gpp:mc:ptt_service"],"mcptt_id":"`+string(alice)+`"}`)
	g.call("POST", "mod/plugin/", g.pluginWithNewKey())
	return g
}

func (g *glewlwyd) pluginWithNewKey() string {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(g.t, err)
	public, err := x509.MarshalPKIXPublicKey(&key.PublicKey)
	require.NoError(g.t, err)
	return fmt.Sprintf(`{"module":"oidc","name":"oidc","parameters":{
		"iss":%q,"jwt-type":"rsa","jwt-key-size":"256","key":%q,"cert":%q,"jwks-show":true,
		"access-token-duration":3600,"refresh-token-duration":3600,"code-duration":600,"refresh-token-rolling":true,
		"allow-non-oidc":true,"auth-type-password-enabled":true,"auth-type-code-enabled":true,
		"auth-type-token-enabled":false,"auth-type-id-token-enabled":true,"auth-type-none-enabled":false,
		"auth-type-client-enabled":false,"auth-type-refresh-enabled":true,
		"additional-parameters":[{"user-parameter":"mcptt_id","token-parameter":"mcptt_id"}]}}`,
		glewlwydURL+"/api/oidc",
		pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}),
		pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}))
}

func (g *glewlwyd) call(method, path, body string) []byte {
	request, err := http.NewRequest(method, glewlwydURL+"/api/"+path, strings.NewReader(body))
	require.NoError(g.t, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if strings.HasPrefix(body, "{") {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := g.client.Do(request)
	require.NoError(g.t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	require.NoError(g.t, err)
	require.Equal(g.t, http.StatusOK, response.StatusCode, "%s %s: %s", method, path, bytes.TrimSpace(answer))
	return answer
}

func (g *glewlwyd) token(scope string) string {
	form := url.Values{"grant_type": {"password"}, "username": {"alice"}, "password": {"alice's own"}, "scope": {scope}}
	var answer struct {
		AccessToken string `json:"access_token"`
	}
	require.NoError(g.t, json.Unmarshal(g.call("POST", "oidc/token", form.Encode()), &answer))
	require.NotEmpty(g.t, answer.AccessToken)
	return answer.AccessToken
}

func TestGlewlwyd(t *testing.T) {
	testenv.Program(t, "glewlwyd")
	if !netns.Enter(t) {
		return
	}
	provider := startGlewlwyd(t)
	verifier, err := auth.New(auth.Config{Issuer: glewlwydURL + "/api/oidc"})
	require.NoError(t, err)
	defer verifier.Close()
	old := provider.token("openid 3gpp:mc:ptt_service")
	accepts(t, verifier, old)
	refuses(t, verifier, provider.token("openid"))

	provider.call("PUT", "mod/plugin/oidc", provider.pluginWithNewKey())
	provider.call("PUT", "mod/plugin/oidc/reset", "")
	rotated := provider.token("openid 3gpp:mc:ptt_service")
	accepts(t, verifier, rotated)
	refuses(t, verifier, old)

	provider.stop()
	cannotJudge(t, verifier, old)
	accepts(t, verifier, rotated)
}
