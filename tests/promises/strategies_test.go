package promises_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestCustomStrategy(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
			token, err := auth.BearerToken(r)
			switch token {
			case "":
				return auth.Context{}, err
			case "good-token":
				return auth.Context{ClientID: "app", Scopes: []string{"read"}}, nil
			case "path-token":
				return auth.Context{ClientID: "app", TenantID: "../acme"}, nil
			case "blank-token":
				return auth.Context{Scopes: []string{"read"}}, nil
			case "down-token":
				return auth.Context{}, fmt.Errorf("%w: db.internal", auth.ErrUnavailable)
			case "panic-token":
				panic("private " + token)
			}
			return auth.Context{}, errors.New("no such key: " + token)
		})})
		f.addStateTools()
		text := string(f.withToken("wrong-token").Tool("read", nil).Refused(401, -32001, auth.ReasonInvalidToken).Body)
		mcptest.Lacks(t, text, "no such key")
		f.withToken("blank-token").Tool("read", nil).HasStatus(401)
		f.withToken("path-token").Tool("get", nil).Invalid(f.v2026, -32600, auth.ReasonInvalidTenant)
		mcptest.Lacks(t, string(f.withToken("panic-token").Tool("read", nil).Refused(200, -32603, "internal_error").Body), "private")
		down := f.withToken("down-token").Tool("read", nil).Refused(503, -32603, auth.ReasonUnavailable)
		mcptest.Equal(t, down.Challenge()+down.Header.Get("Retry-After"), "1")
		mcptest.Lacks(t, string(down.Body), "db.internal")
		f.ran(0)
		f.withToken("good-token").Tool("read", nil).OK()
		mcptest.Contains(t, f.log.String(), "no such key", "private")
		mcptest.Lacks(t, f.log.String(), "wrong-token", "panic-token")
	})
}

func TestCustomStrategyCallerExpiresAndItsHeaderIsHidden(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		end := time.Now().Add(time.Hour)
		f := s.start(t, mcpguard.Config{
			HTTP: mcpguard.HTTPConfig{CredentialHeaders: []string{"x-api-key"}},
			Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
				return auth.Context{ClientID: r.Header.Get("X-Api-Key"), Scopes: []string{"read"}, ExpiresAt: end}, nil
			}),
		})
		f.handle("headers", func(_ context.Context, r request) (string, error) {
			return fmt.Sprint(r.Header), nil
		})
		client := f.withToken("").With("X-Api-Key", "the-key").With("X-Other", "shown")
		seen := client.Tool("headers", nil).Text()
		mcptest.Contains(t, seen, "shown")
		mcptest.Lacks(t, seen, "the-key")

		f.Advance(time.Hour)
		client.Tool("read", nil).Refused(401, -32001, auth.ReasonInvalidToken)
		f.ran(0)
	})
}

func TestBuiltInStrategyKeepsItsLeewayAsConfigStrategy(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		issuer := guardtest.NewIssuer(t)
		config := issuer.Config()
		config.Leeway = new(5 * time.Minute)
		f := s.start(t, mcpguard.Config{Strategy: mcptest.Must(auth.NewOAuth(config))})
		f.Advance(61 * time.Minute)
		f.withToken(issuer.Token(guardtest.Caller{Scopes: []string{"read"}})).Tool("read", nil).OK()
	})
}

func TestAStrategyChainsAfterTheMode(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		issuer := guardtest.NewIssuer(t)
		f := s.start(t, mcpguard.Config{
			Mode:  mcpguard.ModeOAuth,
			OAuth: issuer.Config(),
			Strategy: auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
				return auth.Context{ClientID: "fallback", Issuer: r.Header.Get("X-Issuer"), TenantID: "acme"}, nil
			}),
		})
		f.addStateTools()
		f.withToken(issuer.Token(guardtest.Caller{Tenant: "acme"})).Tool("put", object{"value": "first's"}).OK()
		mcptest.Equal(t, f.withToken("opaque").Tool("get", nil).Text(), "first's")
		mcptest.Equal(t, f.withToken("").With("X-Issuer", "second").Tool("get", nil).Text(), "nothing")
		f.withToken(issuer.Token(guardtest.Caller{Claims: object{"exp": 1}})).Tool("get", nil).HasStatus(401)
		mcptest.Contains(t, string(f.at("/.well-known/oauth-protected-resource").Send(http.MethodGet, "").Body), issuer.URL)
	})
}

func TestChainedStrategyThatSharesNamesIsReported(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		issuer := guardtest.NewIssuer(t)
		partner := auth.StrategyFunc(func(r *http.Request) (auth.Context, error) {
			return auth.Context{Subject: "42", Issuer: r.Header.Get("X-Issuer"), Namespace: r.Header.Get("X-Namespace")}, nil
		})
		for name, config := range map[string]mcpguard.Config{
			"after the mode": {Mode: mcpguard.ModeOAuth, OAuth: issuer.Config(), Strategy: partner},
			"in a chain":     {Strategy: auth.Chain(mcptest.Must(auth.NewOAuth(issuer.Config())), partner)},
		} {
			t.Run(name, func(t *testing.T) {
				f := s.start(t, config)
				anonymous := f.withToken("")
				for _, c := range []mcptest.Client{
					f.withToken(issuer.Token(guardtest.Caller{})),
					anonymous.With("X-Issuer", "partner"),
					anonymous.With("X-Namespace", auth.MainNamespace),
				} {
					c.Call("tools/list", nil).OK()
				}
				mcptest.Lacks(t, f.log.String(), "Namespace")
				anonymous.Call("tools/list", nil).OK()
				anonymous.Call("tools/list", nil).OK()
				mcptest.Equal(t, strings.Count(f.log.String(), "has no Issuer or Namespace"), 1)
			})
		}
	})
}

func TestCallersThatNeedNoToken(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		for want, settings := range map[string][]string{
			"local [] default":           {"MCP_AUTH_MODE=none"},
			"dev-client-id [dev-scope] ": {"MCP_AUTH_MODE=jwt", "DEV_MCP_AUTH_BYPASS=true"},
			"me [a b] acme": {
				"MCP_AUTH_MODE= JWT ", "DEV_MCP_AUTH_BYPASS=true",
				"DEV_MCP_CLIENT_ID=me", "DEV_MCP_SCOPES=a, b,", "DEV_MCP_TENANT_ID=acme",
			},
		} {
			f := s.start(t, configFrom(t, settings...))
			f.handle("who", func(ctx context.Context, _ request) (string, error) {
				caller, _ := auth.FromContext(ctx)
				return fmt.Sprintf("%s %v %s", caller.ClientID, caller.Scopes, caller.TenantID), nil
			})
			mcptest.Equal(t, f.withToken("").Connect().Tool("who", nil).Text(), want)
			mcptest.Equal(t, f.withToken("").Tool("read", nil).Error == nil, want == "local [] default")
		}
	})
}
