package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/cmd/mcpguard/internal/doctor"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/jose"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestDoctorPassesAHealthyServerWithoutChangingIt(t *testing.T) {
	f := newFake(t)
	u := newUser(t)
	mcptest.Lacks(t, u.says(exitFine, words("doctor", f.URL+"/mcp", "--origin", "https://app.example"),
		"challenge:", "resource metadata:", "resource:", "issuer:", "PKCE:", "registration:", "keys: 1 usable", "CORS:", "No fault found"), "warning")
	for _, post := range regexp.MustCompile(`(?m)^(POST|PUT|DELETE) \S+`).FindAllString(f.requests(), -1) {
		mcptest.Equal(t, post, "POST /mcp")
	}

	s, runs := guarded(t, signInConfig())
	u.says(exitFine, words("doctor", s.URL), "warning  CORS", "MCP_ALLOWED_ORIGINS")
	u.says(exitFault, words("doctor", s.URL, "--origin", "https://app.example"), "FAULT    CORS")
	config := signInConfig()
	config.HTTP.AllowedOrigins = words("https://app.example")
	s, _ = guarded(t, config)
	mcptest.Lacks(t, u.says(exitFine, words("doctor", s.URL, "--origin", "https://app.example")), "warning")
	mcptest.Equal(t, runs.Load(), 0)

	bare := httptest.NewServer(server.NewStreamableHTTPServer(server.NewMCPServer("bare", "1")))
	t.Cleanup(bare.Close)
	u.says(exitFine, words("doctor", bare.URL+"/mcp"), "authentication seems to be off")
	bare.Close()
	u.says(exitFault, words("doctor", bare.URL+"/mcp"), "there is no answer", "Start the server")
}

func TestDoctorReportsEachFaultAndItsFix(t *testing.T) {
	const metadata = "GET /.well-known/oauth-protected-resource/mcp"
	route := func(name string, answer http.HandlerFunc) func(*fake) {
		return func(f *fake) { f.routes[name] = answer }
	}
	issuer := func(field string, value any) func(*fake) { return func(f *fake) { f.issuer[field] = value } }
	for want, spoil := range map[string]func(*fake){
		"challenge: the 401 has no Bearer":      route("POST /mcp", reply(401, "", "WWW-Authenticate", "Basic")),
		"endpoint: the URL redirects":           route("POST /mcp", reply(307, "", "Location", "/mcp/")),
		"endpoint: a call without a token gets": route("POST /mcp", reply(403, "no")),
		"endpoint: the server is in trouble":    route("POST /mcp", reply(502, "")),
		"endpoint: the answer is not an MCP":    route("POST /mcp", reply(200, "<p>Your session</p>", "Content-Type", "text/html")),
		"HTTP 404 (no such endpoint)":           route("POST /mcp", reply(404, `{"error":{"code":-32600,"message":"no such endpoint"}}`)),
		"/authorize?p=1 answers 404":            route("GET /authorize", reply(404, "")),
		"has no issuer field":                   issuer("issuer", nil),
		"answered 401":                          route(metadata, reply(401, "")),
		"is not a JSON object":                  route(metadata, reply(200, "<html>")),
		"more than 1048576 bytes":               route(metadata, reply(200, strings.Repeat(" ", 2<<20))),
		"resource: the metadata is for":         func(f *fake) { f.resource["resource"] = f.URL + "/mc" },
		"from the URL only by a trailing slash": func(f *fake) { f.resource["resource"] = f.URL + "/mcp/" },
		"no list of authorization_servers":      func(f *fake) { f.resource["authorization_servers"] = f.URL },
		"issuer metadata: it cannot be read":    func(f *fake) { f.resource["authorization_servers"] = words(f.URL + "/none") },
		"the issuer differs only by a trailing": func(f *fake) { f.issuer["issuer"] = f.URL + "/as/" },
		"but calls itself":                      issuer("issuer", "https://other.invalid"),
		"PKCE: code_challenge_methods":          issuer("code_challenge_methods_supported", words("plain")),
		"registration: the issuer offers":       issuer("registration_endpoint", nil),
		"code flow: authorization_endpoint":     issuer("authorization_endpoint", "javascript:alert(1)"),
		"code flow: token_endpoint":             issuer("token_endpoint", "http://login.invalid/token"),
		"does not offer the response type":      issuer("grant_types_supported", words("implicit")),
		"keys: they cannot be read":             func(f *fake) { f.issuer["jwks_uri"] = f.URL + "/keys" },
		"holds no usable signing key": func(f *fake) {
			f.issuer["jwks_uri"] = f.URL + "/keys"
			f.keys = `{"keys":[{"kty":"oct","k":"YQ"}]}`
		},
		"the preflight gets HTTP 401":        route("OPTIONS /mcp", reply(401, "")),
		"not allow the header authorization": route("OPTIONS /mcp", reply(204, "", "Access-Control-Allow-Headers", "*")),
		"cannot read the challenge":          route("POST /mcp", reply(401, "", "WWW-Authenticate", "Bearer", "Access-Control-Expose-Headers", "")),
		"cannot register":                    route("OPTIONS /register", reply(204, "", "Access-Control-Allow-Origin", "https://other.example")),
	} {
		t.Run(want, func(t *testing.T) {
			f := newFake(t)
			spoil(f)
			out, _ := newUser(t).run(exitFault, "doctor", f.URL+"/mcp", "--json", "--origin=https://app.example")
			var faults []string
			for _, finding := range decode[struct{ Findings []doctor.Finding }](t, out).Findings {
				if finding.Status == doctor.Fault && finding.Mend != "" {
					faults = append(faults, finding.Check+": "+finding.Cause)
				}
			}
			if len(faults) != 1 || !strings.Contains(faults[0], want) {
				t.Errorf("faults = %q", faults)
			}
		})
	}
}

func TestDoctorShowsWhyTheGuardRejectsAToken(t *testing.T) {
	s, _ := guarded(t, mcpguard.Config{})
	u := newUser(t)
	// The fake issuer has no sign-in, so there are faults in any case.
	u.piping(s.Issuer.Token(guardtest.Caller{})).says(exitFault, words("doctor", s.URL), "ok       token")
	t.Setenv(tokenVariable, s.Issuer.Token(guardtest.Caller{Claims: object{"aud": "other"}}))
	u.says(exitFault, words("doctor", s.URL), "FAULT    token", "audience (aud) is not this server", `its audience is ["other"]`)
}

func TestDoctorExaminesATokenThatIsRefusedWithoutAReason(t *testing.T) {
	f := newFake(t)
	signer := guardtest.NewIssuer(t)
	u := newUser(t)
	f.issuer["jwks_uri"] = signer.URL + "/keys"
	by := func(issuer *guardtest.Issuer, name string, value any) string {
		claims := object{"iss": f.URL + "/as", "aud": f.URL + "/mcp"}
		claims[name] = value
		return issuer.Token(guardtest.Caller{Claims: claims})
	}
	cases := map[string]string{
		"expired at 1970":          by(signer, "exp", 1),
		"not valid before":         by(signer, "nbf", 1<<36),
		"its audience is":          by(signer, "aud", "other"),
		"only by a trailing slash": by(signer, "iss", f.URL+"/as/"),
		"it is from":               by(signer, "iss", "https://other.invalid"),
		"none of the issuer's":     by(guardtest.NewIssuer(t), "sub", "ann"),
		"no public key can verify": mcptest.Must(jose.Sign(jose.HS256, "", []byte(secret), object{"iss": f.URL + "/as", "aud": f.URL + "/mcp", "exp": 1 << 36})),
		"not a signed JWT":         "an-opaque-token",
	}
	for want, token := range cases {
		all := u.piping(token).says(exitFault, words("doctor", f.URL+"/mcp"), "the server refuses it: HTTP 401", want)
		mcptest.Equal(t, strings.Count(all, " token: "), 2)
		mcptest.Lacks(t, all, token)
		mcptest.Equal(t, strings.Count(f.requests(), token), 1)
		mcptest.Contains(t, f.requests(), "POST /mcp Bearer "+token)
	}
}

func TestDoctorRedactsTokenAndTerminalEscapes(t *testing.T) {
	f := newFake(t)
	f.routes["POST /mcp"] = func(w http.ResponseWriter, r *http.Request) {
		reply(401, "\x1b[2J\nok forged "+r.Header.Get("Authorization"), "WWW-Authenticate", "Bearer")(w, r)
	}
	mcptest.Lacks(t, newUser(t).piping("the-secret-token").says(exitFault, words("doctor", f.URL+"/mcp"), "Bearer [token]"), "the-secret-token", "\x1b", "\nok forged")
}

func TestDoctorDoesNotPassAnUncheckedToken(t *testing.T) {
	f := newFake(t)
	u := newUser(t)
	f.routes["POST /mcp"] = func(w http.ResponseWriter, r *http.Request) {
		reply(200, "data: {\"id\":1,\"result\":{}}\n\n", "Content-Type", "text/event-stream")(w, r)
		_, _ = io.Copy(io.Discard, r.Body)
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}
	u.piping("any-token-at-all").says(exitFine, words("doctor", f.URL+"/mcp"), "warning  token: it cannot be tested")
	u.piping("https://next.invalid/mcp?key=secret").says(exitUsage, words("doctor", f.URL+"/mcp"), "holds a URL")
	mcptest.Lacks(t, f.requests(), "key=secret")
}

func TestDoctorAcceptsAServerWithoutTools(t *testing.T) {
	s := guardtest.NewServer(t, server.NewMCPServer("empty", "1"), mcpguard.Config{})
	newUser(t).piping(s.Issuer.Token(guardtest.Caller{})).says(exitFault, words("doctor", s.URL), "ok       token: it is not refused")
}
