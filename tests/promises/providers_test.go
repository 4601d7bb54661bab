package promises_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/state"
)

func trusting(t *testing.T, issuer *guardtest.Issuer, settings ...string) mcpguard.Config {
	return configFrom(t, append([]string{"MCP_AUTH_MODE=oauth", "OAUTH_AUDIENCE=guardtest", "OAUTH_ISSUER_URL=" + issuer.URL}, settings...)...)
}

func TestAdvertisedScopeNamesCanDiffer(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		issuer := guardtest.NewIssuer(t)
		for _, setting := range []string{"OAUTH_SCOPE_PREFIX=api://app/", "MCP_AUTH_ADVERTISED_SCOPES=api://app/read"} {
			f := s.start(t, trusting(t, issuer, setting))
			text := string(f.at("/.well-known/oauth-protected-resource/mcp").Send(http.MethodGet, "").Body)
			mcptest.Contains(t, text, `["api://app/read"]`)
			f.withToken(issuer.Token(guardtest.Caller{})).Tool("read", nil).HasStatus(403).Challenge(`scope="api://app/read"`)
			f.ran(0)
			f.withToken(issuer.Token(guardtest.Caller{Claims: object{"scp": "read"}})).Tool("read", nil).OK()
		}
	})
}

func TestAudienceRefusalIsLoggedWithBothValues(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		issuer := guardtest.NewIssuer(t)
		f := s.start(t, trusting(t, issuer, "OAUTH_PROVIDER=keycloak"))
		for received, aud := range map[string]any{`[]`: nil, `[\"account\"]`: "account"} {
			f.withToken(issuer.Token(guardtest.Caller{Claims: object{"aud": aud}})).Tool("read", nil).HasStatus(401)
			f.ran(0)
			mcptest.Contains(t, f.log.String(), `aud: expected [\"guardtest\"], received `+received)
		}
	})
}

func TestClaimMappingFromTheEnvironment(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		issuer := guardtest.NewIssuer(t)
		var f *fixture
		serve := func(settings ...string) func(object) mcptest.Client {
			f = s.start(t, trusting(t, issuer, settings...))
			f.addStateTools()
			return func(claims object) mcptest.Client { return f.withToken(issuer.Token(guardtest.Caller{Claims: claims})) }
		}
		with := serve(
			"OAUTH_TENANT_CLAIM=https://a.test/org.id",
			"OAUTH_SCOPE_CLAIMS=rights",
			"OAUTH_ROLE_CLAIMS=app.teams",
			"OAUTH_ROLE_SCOPES=staff=read write, guest=other",
		)
		with(object{"rights": "read"}).Tool("read", nil).OK()
		with(object{"app": object{"teams": []string{"staff"}}}).Tool("read", nil).OK()
		with(object{"app": object{"teams": []string{"guest"}}, "roles": "staff"}).Tool("read", nil).HasStatus(403)
		f.ran(2)
		with(object{"https://a.test/org": object{"id": "acme"}}).Tool("put", object{"value": "kept"}).OK()
		mcptest.Equal(t, with(object{"https://a.test/org": object{"id": "other"}}).Tool("get", nil).Text(), "nothing")
		body := string(with(object{"tid": "acme"}).Tool("get", nil).Body)
		mcptest.Contains(t, body, "no https://a.test/org.id claim")
		mcptest.Lacks(t, body, "kept")

		with = serve("OAUTH_FIXED_TENANT=all")
		with(nil).Tool("put", object{"value": "kept"}).OK()
		mcptest.Equal(t, with(object{"tid": "other"}).Tool("get", nil).Text(), "kept")
	})
}

func TestSecondIssuerSharesOnlyAsAnAlias(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		first := guardtest.NewIssuer(t)
		second := guardtest.NewIssuer(t)
		ann := guardtest.Caller{Subject: "ann", Tenant: "acme", Scopes: []string{"read"}}
		for setting, shares := range map[string]bool{"OAUTH_OTHER_ISSUERS": false, "OAUTH_ISSUER_ALIASES": true} {
			t.Run(setting, func(t *testing.T) {
				store := mcptest.Must(state.Open(t.Context(), "memory:"))
				serve := func(settings ...string) *fixture {
					config := trusting(t, first, settings...)
					config.Store = store
					f := s.start(t, config)
					f.addStateTools()
					f.addSessionTool()
					return f
				}
				serve().withToken(first.Token(ann)).Tool("put", object{"value": "kept"}).OK()

				f := serve(setting + "=" + second.URL)
				owner := f.withToken(first.Token(ann)).Connect()
				namesake := f.withToken(second.Token(ann)).Connect()
				mcptest.Equal(t, owner.Tool("get", nil).Text(), "kept")
				mcptest.Equal(t, namesake.Tool("get", nil).Text() == "kept", shares)
				if !s.v2026 {
					namesake.Session = owner.Session
					mcptest.Equal(t, namesake.Tool("session", nil).Text() == owner.Session, shares)
				}
			})
		}
	})
}

func TestIntrospectionOnAServer(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.Method == http.MethodGet:
				_ = json.NewEncoder(w).Encode(object{"issuer": "http://" + r.Host, "introspection_endpoint": "http://" + r.Host + "/ask"})
			case r.PostFormValue("token") == "outage":
				w.WriteHeader(http.StatusBadGateway)
			default:
				active := r.PostFormValue("token") == "good"
				_ = json.NewEncoder(w).Encode(object{"active": active, "aud": "a", "client_id": "c", "scope": "read"})
			}
		}))
		defer provider.Close()
		f := s.start(t, configFrom(t, "MCP_AUTH_MODE=oauth", "OAUTH_AUDIENCE=a", "OAUTH_ISSUER_URL="+provider.URL,
			"OAUTH_INTROSPECTION_CLIENT_ID=rs", "OAUTH_INTROSPECTION_CLIENT_SECRET=secret"))
		f.withToken("good").Tool("read", nil).OK()
		f.withToken("revoked").Tool("read", nil).HasStatus(401).Challenge(string(auth.ReasonInvalidToken))
		f.withToken("outage").Tool("read", nil).HasStatus(503)
		f.ran(1)
	})
}
