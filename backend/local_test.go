package backend_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/backend"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func jwt(issuer string, lifetime time.Duration) string {
	return mcptest.Must(jose.Sign(jose.HS256, "", []byte("key"), map[string]any{"iss": issuer, "exp": time.Now().Add(lifetime).Unix()}))
}

func writeLogin(t *testing.T, content string) (home string) {
	home = t.TempDir()
	mcptest.Equal(t, os.WriteFile(filepath.Join(home, "config.json"), []byte(content), 0o644), nil)
	return home
}

func localToken(config backend.LocalConfig) (string, error) {
	b := mcptest.Must(backend.New(backend.Config{Source: backend.SourceLocal, Local: config}))
	token, err := b.Token(auth.NewContext(context.Background(), identity.Local()))
	return token.Reveal(), err
}

// rotatingIssuer honours the refresh token "first" once.
func rotatingIssuer(t *testing.T, wantKey string) (string, *atomic.Int32) {
	refreshes := new(atomic.Int32)
	return serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Method == http.MethodGet:
			fmt.Fprintf(w, `{"issuer":"http://%s","token_endpoint":"http://%[1]s/token"}`, r.Host)
		case refreshes.Add(1) > 1 || r.FormValue("refresh_token") != "first" || r.FormValue("client_id") != "cli" || r.Header.Get("Apikey") != wantKey:
			http.Error(w, `{"error":"invalid_grant"}`, http.StatusBadRequest)
		default:
			fmt.Fprint(w, `{"access_token":"fresh","refresh_token":"second","expires_in":3600}`)
		}
	}), refreshes
}

func TestLocalRefreshesOnceAcrossProcesses(t *testing.T) {
	if home := os.Getenv("TEST_LOGIN_HOME"); home != "" {
		mcptest.Equal(t, mcptest.Must(localToken(backend.LocalConfig{Home: home})), "fresh")
		return
	}
	issuer, refreshes := rotatingIssuer(t, "")
	home := writeLogin(t, fmt.Sprintf(`{"access_token":%q,"refresh_token":"first","oauth_client_id":"cli","mine":{"n":12345678901234567890}}`, jwt(issuer, -time.Minute)))
	var processes sync.WaitGroup
	for range 4 {
		processes.Go(func() {
			process := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
			process.Env = append(os.Environ(), "TEST_LOGIN_HOME="+home)
			if output, err := process.CombinedOutput(); err != nil {
				t.Errorf("%v: %s", err, output)
			}
		})
	}
	processes.Wait()
	mcptest.Equal(t, refreshes.Load(), 1)
	path := filepath.Join(home, "config.json")
	mcptest.Contains(t, string(mcptest.Must(os.ReadFile(path))), `"second"`, "12345678901234567890", issuer, `"mcpguard_version": 1`)
	mcptest.Equal(t, mcptest.Must(os.Stat(path)).Mode().Perm(), 0o600)
}

func TestLocalWaitsForTheLock(t *testing.T) {
	issuer, refreshes := rotatingIssuer(t, "")
	home := writeLogin(t, fmt.Sprintf(`{"access_token":%q,"refresh_token":"first","oauth_client_id":"cli"}`, jwt(issuer, -time.Minute)))
	lock := flock.New(filepath.Join(home, "config.json.lock"))
	mcptest.Equal(t, lock.Lock(), nil)
	defer lock.Close()
	ctx, cancel := context.WithTimeout(auth.NewContext(t.Context(), identity.Local()), 30*time.Millisecond)
	defer cancel()
	_, err := mcptest.Must(backend.New(backend.Config{Source: backend.SourceLocal, Local: backend.LocalConfig{Home: home}})).Token(ctx)
	mcptest.Contains(t, err.Error(), "config.json.lock")
	mcptest.Equal(t, refreshes.Load(), 0)
}

func TestLocalRefreshesAtAnOverridingURL(t *testing.T) {
	override, _ := rotatingIssuer(t, "public-key")
	issuer := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the issuer was asked") })
	home := writeLogin(t, fmt.Sprintf(`{"access_token":%q,"refresh_token":"first","oauth_client_id":"cli"}`, jwt(issuer, time.Second)))
	mcptest.Equal(t, mcptest.Must(localToken(backend.LocalConfig{Home: home, TokenURL: override, APIKey: "public-key"})), "fresh")
}

func TestLocalSaysToLogInAgain(t *testing.T) {
	issuer, _ := rotatingIssuer(t, "")
	expired := jwt(issuer, -time.Minute)
	for says, home := range map[string]string{
		"does not exist":          t.TempDir(),
		"no refresh_token":        writeLogin(t, fmt.Sprintf(`{"access_token":%q,"oauth_client_id":"cli"}`, expired)),
		"no oauth_client_id":      writeLogin(t, fmt.Sprintf(`{"access_token":%q,"refresh_token":"first"}`, expired)),
		"invalid_grant":           writeLogin(t, fmt.Sprintf(`{"access_token":%q,"refresh_token":"spent","oauth_client_id":"cli"}`, expired)),
		"JSON object (see line 2": writeLogin(t, "{\n\"access_token\": spent}"),
		"has the wrong type":      writeLogin(t, `{"access_token":7}`),
	} {
		_, err := localToken(backend.LocalConfig{Home: home})
		mcptest.Equal(t, errors.Is(err, auth.ErrUnauthorized), true)
		mcptest.Contains(t, err.Error(), says, "log in again with `mcpguard login")
		mcptest.Lacks(t, err.Error(), expired, "spent")
	}
}

func TestLocalKeepsTheLoginThroughAnOutage(t *testing.T) {
	issuer := serve(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	for lifetime, usable := range map[time.Duration]bool{20 * time.Second: true, -time.Second: false} {
		content := fmt.Sprintf(`{"access_token":%q,"refresh_token":"first","oauth_client_id":"cli"}`, jwt(issuer, lifetime))
		home := writeLogin(t, content)
		_, err := localToken(backend.LocalConfig{Home: home})
		mcptest.Equal(t, errors.Is(err, auth.ErrUnavailable), !usable)
		mcptest.Equal(t, string(mcptest.Must(os.ReadFile(filepath.Join(home, "config.json")))), content)
	}
}

func TestLocalReadsAFileHoweverItWasSaved(t *testing.T) {
	const text = "{\r\n\"access_token\": \"opaque-é\",\r\n\"oauth_client_id\": \"cli\"\r\n}\r\n"
	for _, saved := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		mcptest.Equal(t, mcptest.Must(localToken(backend.LocalConfig{Home: writeLogin(t, mcptest.Must(saved.NewEncoder().String(text)))})), "opaque-é")
	}
}

func TestLocalRefuses(t *testing.T) {
	home := writeLogin(t, `{"access_token":"a","oauth_client_id":"cli"}`)
	_, err := mcptest.Must(backend.New(backend.Config{Source: backend.SourceLocal, Local: backend.LocalConfig{Home: home}})).Token(guardtest.Context(t, guardtest.Caller{}))
	mcptest.Contains(t, err.Error(), "not lent to remote callers")
	_, err = localToken(backend.LocalConfig{Home: writeLogin(t, `{"mcpguard_version":2,"access_token":"a","oauth_client_id":"cli"}`)})
	mcptest.Contains(t, err.Error(), "format 2")
}

func TestLocalSendsALoginOnlyToItsOwnService(t *testing.T) {
	home := writeLogin(t, `{"access_token":"for-payroll","oauth_client_id":"cli","oauth_resource":"https://apps.test/payroll/mcp?scope=read"}`)
	lends := func(url, audience string) bool {
		config := backend.Config{URL: url, Source: backend.SourceLocal, Local: backend.LocalConfig{Home: home}, Exchange: backend.ExchangeConfig{Audience: audience}}
		token, err := mcptest.Must(backend.New(config)).Token(auth.NewContext(t.Context(), identity.Local()))
		if err != nil {
			mcptest.Contains(t, err.Error(), "https://apps.test/payroll/mcp", "log in again")
		}
		return token.Reveal() != ""
	}
	for url, want := range map[string]bool{
		"https://apps.test": true, "https://apps.test/payroll/api": true, "https://apps.test/payroll/mcp": true,
		"https://apps.test/notes": false, "https://apps.test/payroll2": false, "https://apps.test:8443/payroll": false, "https://other.test/payroll": false,
	} {
		mcptest.Equal(t, lends(url, ""), want)
	}
	mcptest.Equal(t, lends("https://other.test", "https://apps.test/payroll/mcp?scope=read"), true)
	mcptest.Equal(t, lends("", "notes"), false)
}

func TestLocalDistinguishesARefusalFromAnOutage(t *testing.T) {
	for body, refused := range map[string]bool{`{"code":400,"error_code":"user_banned"}`: true, `{"error":"temporarily_unavailable"}`: false, `Blocked`: false} {
		issuer := serve(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, body, http.StatusBadRequest) })
		home := writeLogin(t, fmt.Sprintf(`{"access_token":%q,"refresh_token":"first","oauth_client_id":"cli"}`, jwt(issuer, -time.Minute)))
		_, err := localToken(backend.LocalConfig{Home: home, TokenURL: issuer, APIKey: "key"})
		mcptest.Equal(t, strings.Contains(err.Error(), "log in again"), refused)
	}
}
