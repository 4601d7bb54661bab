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
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
	"github.com/mcpguard-go/mcpguard/internal/settings"
	"github.com/mcpguard-go/mcpguard/internal/transport"
	"github.com/mcpguard-go/mcpguard/state"
	"github.com/mcpguard-go/mcpguard/tenant"
)

// unprotected reports whether no credential is asked for.
func (c *Config) unprotected() bool {
	return c.Strategy == nil && c.AuthServer == nil && (c.Mode == "" || c.Mode == ModeNone || c.Mode == ModeLocal)
}

// strategy returns what the configuration picks, which is usable only if it
// added no problem. signIn is that of the guard's own authorization server, or nil.
func (c *Config) strategy(signIn auth.Strategy, store state.Store, problems *settings.Problems) auth.Strategy {
	if name := productionVariable(); c.Dev.InsecureBypass && name != "" {
		problems.Addf("DEV_MCP_AUTH_BYPASS", "is refused because %s is production; unset it", name)
	}
	var chain []auth.Strategy
	if signIn != nil {
		chain = append(chain, signIn)
	} else if c.Strategy == nil || c.Mode != "" {
		chain = append(chain, c.modeStrategy(problems))
	}
	if c.Strategy != nil {
		if c.Mode == ModeNone || c.Mode == ModeLocal {
			problems.Addf("MCP_AUTH_MODE", "is %s although the program has its own Strategy; unset it", c.Mode)
		}
		chain = append(chain, c.Strategy)
	}
	if c.AppKeys {
		return withAppKeys{c.chain(chain).(fullStrategy), appkey.Strategy(store)}
	}
	// A chain also holds a user's strategy to its callers' ExpiresAt.
	if len(chain) == 1 && c.Strategy == nil {
		return chain[0]
	}
	return c.chain(chain)
}

// chain joins strategies. Only a caller shows whether a later one shares the
// first's names, and stored keys must not move, so that is a warning and comes then.
func (c *Config) chain(strategies []auth.Strategy) auth.Strategy {
	type reporter interface {
		ReportingSharedNamespace(report func(auth.Strategy)) auth.Strategy
	}
	var once sync.Once
	return auth.Chain(strategies[0], strategies[1:]...).(reporter).ReportingSharedNamespace(func(strategy auth.Strategy) {
		once.Do(func() {
			c.Logger.Warn("a chained strategy's caller has no Issuer or Namespace, and so shares state, sessions and tasks with the main strategy's user of the same name; "+
				"set Namespace to keep them apart, or to auth.MainNamespace if they are the same people", "strategy", fmt.Sprintf("%T", strategy))
		})
	})
}

type fullStrategy interface {
	auth.Strategy
	AuthorizationServers() []string
	Ready(context.Context) error
}

// withAppKeys shows an app key to no other strategy.
type withAppKeys struct {
	fullStrategy
	keys auth.Strategy
}

func (s withAppKeys) Authenticate(r *http.Request) (auth.Context, error) {
	if token, _ := auth.BearerToken(r); strings.HasPrefix(token, secrets.AppKey) {
		return s.keys.Authenticate(r)
	}
	return s.fullStrategy.Authenticate(r)
}

func (c *Config) modeStrategy(problems *settings.Problems) auth.Strategy {
	var strategy auth.Strategy
	var err error
	switch c.Mode {
	case "":
		if exposure := c.exposure(); exposure != "" {
			problems.Addf("MCP_AUTH_MODE", "is unset, yet the server is open to the network: %s; set it to jwt or oauth, or to none to let everyone in", exposure)
		}
		strategy = fixedCaller(identity.Local())
	case ModeNone:
		strategy = fixedCaller(identity.Local())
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
		strategy = fixedCaller(identity.Local())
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

func (c *Config) forwarding() *transport.Forwarding {
	oauth := c.OAuth.Effective()
	if c.Mode != ModeOAuth || c.proxies() || !*oauth.ForwardMetadata {
		return nil
	}
	return &transport.Forwarding{
		Discovery:            idp.NewDiscovery(httpclient.New(oauth.HTTPClient), oauth.Issuer),
		RegistrationEndpoint: oauth.RegistrationEndpoint,
	}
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
	for _, option := range mcpgo.IgnoredOptions(c.HTTP.ServerOptions, c.HTTP.SessionMode == SessionsStateless) {
		warn("an option in HTTP.ServerOptions has no effect behind the guard", "option", option.Name, "instead", option.Instead)
	}
	if c.InsecureSkipScopeChecks {
		warn("MCP_AUTH_DISABLE_SCOPE_CHECKS is on: any authenticated caller passes every scope check")
	}
}
