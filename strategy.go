package mcpguard

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/mcpguard-go/mcpguard/appkey"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// unprotected reports whether no credential is asked for.
func (c *Config) unprotected() bool {
	return c.Strategy == nil && c.AuthServer == nil && (c.Mode == "" || c.Mode == ModeNone || c.Mode == ModeLocal)
}

// strategy returns the strategy that the configuration picks. It is usable only if no
// problem was added. signIn is the strategy of the guard's own authorization server, or nil.
func (c *Config) strategy(signIn auth.Strategy, store state.Store, problems *settings.Problems) auth.Strategy {
	if name := productionVariable(); c.Dev.InsecureBypass && name != "" {
		problems.Addf("DEV_MCP_AUTH_BYPASS", "is refused because %s is production; unset it", name)
	}
	main := signIn
	if main == nil && (c.Strategy == nil || c.Mode != "") {
		main = c.modeStrategy(problems)
	}
	switch {
	case isNone(c.Strategy):
		problems.Addf("Config.Strategy", "is auth.None, which would let everyone in beside the other way to authenticate; keep one")
		return nil
	case c.Strategy != nil && isNone(main):
		problems.Addf("MCP_AUTH_MODE", "is %s although the program has its own Strategy; unset it", c.Mode)
		return nil
	// A chain also enforces the ExpiresAt of the callers that the program's strategy returns.
	case c.Strategy != nil && main == nil:
		main = c.chain(c.Strategy)
	case c.Strategy != nil:
		main = c.chain(main, c.Strategy)
	}
	if c.AppKeys {
		return withAppKeys{main, appkey.Strategy(store)}
	}
	return main
}

func isNone(strategy auth.Strategy) bool {
	switch strategy.(type) {
	case auth.None, *auth.None:
		return true
	default:
		return false
	}
}

// chain joins strategies. It warns at the first caller of a later strategy who has no
// namespace. That cannot be known at start-up, and assigning one would move stored state.
func (c *Config) chain(first auth.Strategy, others ...auth.Strategy) auth.Strategy {
	type reporter interface {
		ReportingSharedNamespace(report func(auth.Strategy)) auth.Strategy
	}
	var once sync.Once
	return auth.Chain(first, others...).(reporter).ReportingSharedNamespace(func(strategy auth.Strategy) {
		once.Do(func() {
			c.Logger.Warn("a chained strategy's caller has no Issuer or Namespace, and so shares state, sessions and tasks with the main strategy's user of the same name; "+
				"set Namespace to keep them apart, or to auth.MainNamespace if they are the same people", "strategy", fmt.Sprintf("%T", strategy))
		})
	})
}

// withAppKeys sends app keys to their own strategy, and never to the main one.
type withAppKeys struct {
	main, keys auth.Strategy
}

func (s withAppKeys) Authenticate(r *http.Request) (auth.Context, error) {
	if token, _ := auth.BearerToken(r); strings.HasPrefix(token, secrets.AppKey) {
		return s.keys.Authenticate(r)
	}
	return s.main.Authenticate(r)
}

func (s withAppKeys) AuthorizationServers() []string {
	if lister, ok := s.main.(auth.IssuerLister); ok {
		return lister.AuthorizationServers()
	}
	return nil
}

func (s withAppKeys) Ready(ctx context.Context) error {
	if checker, ok := s.main.(auth.ReadinessChecker); ok {
		return checker.Ready(ctx)
	}
	return nil
}

func (c *Config) modeStrategy(problems *settings.Problems) auth.Strategy {
	var strategy auth.Strategy
	var err error
	switch c.Mode {
	case "":
		if exposure := c.exposure(); exposure != "" {
			problems.Addf("MCP_AUTH_MODE", "is unset, yet the server is open to the network: %s; set it to jwt or oauth, or to none to let everyone in", exposure)
		}
		strategy = auth.NewNone()
	case ModeNone:
		strategy = auth.NewNone()
	case ModeLocal:
		if exposure := c.exposure(); exposure != "" {
			problems.Addf("MCP_AUTH_MODE", "local lends your login to every caller, yet the server is open to the network: %s; use loopback or stdio", exposure)
		}
		if name := productionVariable(); name != "" {
			problems.Addf("MCP_AUTH_MODE", "local is refused because %s is production; use jwt or oauth", name)
		}
		if slices.Contains(c.HTTP.AllowedOrigins, "*") {
			problems.Addf("MCP_ALLOWED_ORIGINS", "* would lend your login to any web page in local mode; list the origins")
		}
		strategy = auth.NewNone()
	case ModeJWT:
		if c.Dev.InsecureBypass {
			return c.Dev.strategy(problems)
		}
		strategy, err = auth.NewJWT(c.JWT)
	case ModeOAuth:
		strategy, err = auth.NewOAuth(c.OAuth)
	default:
		checkChoice(problems, "MCP_AUTH_MODE", c.Mode, ModeNone, ModeJWT, ModeOAuth, ModeLocal)
	}
	problems.Add(err)
	return strategy
}

func (d DevConfig) strategy(problems *settings.Problems) auth.Strategy {
	if err := tenant.Validate(d.TenantID); err != nil && d.TenantID != "" {
		problems.Addf("DEV_MCP_TENANT_ID", "%v", err)
	}
	if len(d.Scopes) == 0 {
		d.Scopes = []string{"dev-scope"}
	}
	checkScopes(problems, "DEV_MCP_SCOPES", d.Scopes)
	return fixedCaller(auth.Context{ClientID: cmp.Or(d.ClientID, "dev-client-id"), Scopes: d.Scopes, TenantID: d.TenantID})
}

func fixedCaller(who auth.Context) auth.Strategy {
	return auth.StrategyFunc(func(*http.Request) (auth.Context, error) { return who, nil })
}

func (c *Config) tokenRules() auth.TokenRules {
	if c.Mode == ModeJWT {
		return c.JWT.TokenRules
	}
	if c.proxies() {
		// Clients ask the proxy for scopes, and it knows them by their own names.
		return auth.TokenRules{Resource: c.OAuth.Resource}
	}
	return c.OAuth.TokenRules
}

// forwardedProvider returns the provider whose metadata the gate serves as its own, or nil.
func (c *Config) forwardedProvider() *auth.OAuthConfig {
	provider := c.OAuth.Effective()
	if c.Mode != ModeOAuth || c.proxies() || !*provider.ForwardMetadata {
		return nil
	}
	return &provider
}

// warn logs each setting that weakens the server or is not in effect.
func (c *Config) warn() {
	warn := c.Logger.Warn
	if exposure := c.exposure(); c.Mode == ModeNone && exposure != "" {
		warn("MCP_AUTH_MODE is none: anyone who can reach this server may do everything, and " + exposure)
	}
	if c.unprotected() && slices.Contains(c.HTTP.AllowedOrigins, "*") {
		warn("MCP_ALLOWED_ORIGINS is * and authentication is off: any web page that this machine opens may do everything")
	}
	if c.Mode == "" && c.unprotected() && (c.JWT.Secret != "" || c.OAuth.Effective().Issuer != "") {
		warn("MCP_AUTH_MODE is unset, so authentication is off and its settings are ignored; set it to jwt or oauth")
	}
	if c.Dev.InsecureBypass && c.Mode == ModeJWT {
		warn("DEV_MCP_AUTH_BYPASS is on: no token is checked, and every request comes from the development caller")
	} else if c.Dev.InsecureBypass {
		warn("DEV_MCP_AUTH_BYPASS is ignored: it needs MCP_AUTH_MODE=jwt")
	}
	if (c.Upstream.ClientID != "" || c.Upstream.ClientSecret != "") && !c.proxies() {
		warn("the OAuth proxy is off: it needs MCP_AUTH_MODE=oauth and both OAUTH_UPSTREAM_CLIENT_ID and OAUTH_UPSTREAM_CLIENT_SECRET")
	}
	if len(c.ReadOnlyScopes) > 0 && len(c.DefaultScopes) == 0 && c.DefaultRule == nil {
		warn("MCP_AUTH_READONLY_SCOPES is set without MCP_AUTH_DEFAULT_SCOPES: any authenticated caller may use a tool that writes and has no rule")
	}
	if c.InsecureSkipScopeChecks {
		warn("MCP_AUTH_DISABLE_SCOPE_CHECKS is on: any authenticated caller passes every scope check")
	}
}
