package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jwt"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
	sdkauth "github.com/modelcontextprotocol/go-sdk/auth"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/scopes"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

type kind string

const (
	bare       kind = "no auth"
	middleware kind = "jwx middleware"
	official   kind = "official SDK"
	guarded    kind = "mcpguard"
	signingIn  kind = "mcpguard with its authorization server"

	bareSDK     kind = "official SDK with no auth"
	bareSDKJSON kind = "official SDK with no auth and JSONResponse"
	guardedSDK  kind = "sdkguard"
)

const clientID, clientSecret = "bench", "a-secret-for-loopback-only"

// contender describes a server to the process that runs it.
type contender struct {
	Kind kind
	// Variant distinguishes contenders of the same kind.
	Variant  string
	Tools    int
	StateURL string

	Issuer  string
	V2026   bool
	Core    int
	Profile string
}

func (c contender) String() string { return strings.TrimSuffix(string(c.Kind)+", "+c.Variant, ", ") }

// handler returns the contender's HTTP handler. Nothing closes it, since it is used until the process ends.
func (c contender) handler(ctx context.Context, base string) (http.Handler, error) {
	switch c.Kind {
	case bare:
		return bareHandler(), nil
	case bareSDK, bareSDKJSON:
		return bareSDKHandler(&sdk.StreamableHTTPOptions{Stateless: c.V2026, JSONResponse: c.Kind == bareSDKJSON}), nil
	case guardedSDK:
		return guardedSDKHandler(ctx, c.Issuer)
	case middleware, official:
		keys, err := jwk.Fetch(ctx, c.Issuer)
		if err != nil {
			return nil, err
		}
		if c.Kind == official {
			return officialHandler(verifier{c.Issuer, keys}, c.V2026), nil
		}
		return jwxHandler(verifier{c.Issuer, keys}), nil
	}
	config := oauthConfig(c.Issuer)
	if c.Kind == signingIn {
		config = authServerConfig(base, c.StateURL)
	}
	guard, err := newGuard(ctx, config, c.Tools, echo)
	if err != nil {
		return nil, err
	}
	return guard.Handler(), nil
}

var echoTool = mcp.NewTool("echo", mcp.WithString("message"))

func echo(_ context.Context, request mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	return mcp.NewToolResultText(request.GetString("message", "")), nil
}

func bareHandler() http.Handler {
	srv := server.NewMCPServer("bench", "1")
	srv.AddTool(echoTool, echo)
	return server.NewStreamableHTTPServer(srv)
}

func oauthConfig(issuer string) mcpguard.Config {
	return mcpguard.Config{
		Mode:   mcpguard.ModeOAuth,
		OAuth:  auth.OAuthConfig{Issuer: issuer, JWKSURI: issuer, Audiences: []string{audience}},
		Logger: warnings,
	}
}

func authServerConfig(base, stateURL string) mcpguard.Config {
	return mcpguard.Config{
		AuthServer: &authserver.Config{
			User:     func(*http.Request) (authserver.User, error) { return authserver.User{}, nil },
			LoginURL: "/login",
			Clients:  []authserver.Client{{ID: clientID, Secret: clientSecret, TenantID: "acme", Scopes: []string{echoScope}}},
		},
		HTTP:     mcpguard.HTTPConfig{PublicURL: base},
		StateURL: stateURL,
		Logger:   warnings,
	}
}

// newGuard serves handler as the tool echo. It adds other tools, each with its own scope, until there are as many as tools.
func newGuard(ctx context.Context, config mcpguard.Config, tools int, handler server.ToolHandlerFunc) (*mcpguard.Guard, error) {
	guard, err := mcpguard.New(ctx, server.NewMCPServer("bench", "1"), config)
	if err != nil {
		return nil, err
	}
	guard.AddTool(mcpguard.Tool{Tool: echoTool, Scopes: scopes.All(echoScope), Handler: handler})
	for i := 1; i < tools; i++ {
		name := fmt.Sprint("other", i)
		guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool(name), Scopes: scopes.All("tool:" + name + ":read"), Handler: echo})
	}
	return guard, nil
}

// verifier is the usual check: with its keys in memory, it verifies every request's token.
type verifier struct {
	issuer string
	keys   jwk.Set
}

func (v verifier) verify(text string) (token jwt.Token, granted []string, err error) {
	token, err = jwt.ParseString(text, jwt.WithKeySet(v.keys), jwt.WithIssuer(v.issuer), jwt.WithAudience(audience))
	if err != nil {
		return nil, nil, err
	}
	scope, _ := token.PrivateClaims()["scope"].(string)
	return token, strings.Fields(scope), nil
}

func jwxHandler(v verifier) http.Handler {
	type tokenKey struct{}
	next := bareHandler()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		token, granted, err := v.verify(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
		switch {
		case err != nil:
			http.Error(w, "bad token", http.StatusUnauthorized)
		case !slices.Contains(granted, echoScope):
			http.Error(w, "missing scope", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), tokenKey{}, token)))
		}
	})
}

// officialHandler does no more work than the others: it checks no schema, and answers in plain JSON.
func officialHandler(v verifier, v2026 bool) http.Handler {
	check := func(_ context.Context, text string, _ *http.Request) (*sdkauth.TokenInfo, error) {
		token, granted, err := v.verify(text)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", sdkauth.ErrInvalidToken, err)
		}
		return &sdkauth.TokenInfo{Scopes: granted, Expiration: token.Expiration(), UserID: token.Subject()}, nil
	}
	next := bareSDKHandler(&sdk.StreamableHTTPOptions{Stateless: v2026, JSONResponse: true})
	return sdkauth.RequireBearerToken(check, &sdkauth.RequireBearerTokenOptions{Scopes: []string{echoScope}})(next)
}

var sdkEchoTool = &sdk.Tool{Name: echoTool.Name, InputSchema: json.RawMessage(`{"type":"object"}`)}

func sdkEcho(_ context.Context, request *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
	var arguments struct{ Message string }
	err := json.Unmarshal(request.Params.Arguments, &arguments)
	return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: arguments.Message}}}, err
}

func newSDKServer() *sdk.Server {
	return sdk.NewServer(&sdk.Implementation{Name: "bench", Version: "1"}, nil)
}

func bareSDKHandler(options *sdk.StreamableHTTPOptions) http.Handler {
	srv := newSDKServer()
	srv.AddTool(sdkEchoTool, sdkEcho)
	return sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return srv }, options)
}

func guardedSDKHandler(ctx context.Context, issuer string) (http.Handler, error) {
	guard, err := sdkguard.New(ctx, newSDKServer(), oauthConfig(issuer))
	if err != nil {
		return nil, err
	}
	guard.AddTool(sdkguard.Tool{Tool: sdkEchoTool, Scopes: scopes.All(echoScope)}, sdkEcho)
	return guard.Handler(), nil
}
