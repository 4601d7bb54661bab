package interop

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"
	sdkauth "github.com/modelcontextprotocol/go-sdk/auth"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// Nothing listens at this URL, since the browser stops at the redirect to it.
const unopenedCallback = "http://127.0.0.1:49152/callback"

// A visitor is a client that is given only a URL, and signs in with its library's own OAuth support.
type visitor func(t *testing.T, visit harness.Visit) (harness.Outcome, error)

// eachVisitor runs test for all three libraries in both protocol versions.
func eachVisitor(t *testing.T, test func(t *testing.T, library, version string, run visitor)) {
	for library, run := range map[string]visitor{"typescript": visitWithTypeScript, "go-sdk": visitWithSDK, "mcp-go": visitWithMCPGo} {
		for _, version := range versions {
			t.Run(library+"/"+version, func(t *testing.T) { test(t, library, version, run) })
		}
	}
}

func visitWithTypeScript(t *testing.T, visit harness.Visit) (harness.Outcome, error) {
	return visit.Run(t)
}

func visitWithSDK(t *testing.T, visit harness.Visit) (harness.Outcome, error) {
	browser := harness.NewBrowser(visit.Answers)
	handler, err := sdkauth.NewAuthorizationCodeHandler(&sdkauth.AuthorizationCodeHandlerConfig{
		Client: harness.LoopbackClient(),
		DynamicClientRegistrationConfig: &sdkauth.DynamicClientRegistrationConfig{
			Metadata: &oauthex.ClientRegistrationMetadata{ClientName: "Go SDK interop client", RedirectURIs: []string{unopenedCallback}},
		},
		AuthorizationCodeFetcher: func(ctx context.Context, start *sdkauth.AuthorizationArgs) (*sdkauth.AuthorizationResult, error) {
			arrived, err := browser.Visit(ctx, start.URL, unopenedCallback)
			if err != nil {
				return nil, err
			}
			query := arrived.Query()
			return &sdkauth.AuthorizationResult{Code: query.Get("code"), State: query.Get("state"), Iss: query.Get("iss")}, nil
		},
	})
	if err != nil {
		return harness.Outcome{}, err
	}
	connection := &sdk.StreamableClientTransport{Endpoint: visit.URL, HTTPClient: harness.LoopbackClient(), OAuthHandler: handler}
	session, err := sdk.NewClient(&sdk.Implementation{Name: "interop", Version: "1"}, nil).
		Connect(t.Context(), connection, &sdk.ClientSessionOptions{ProtocolVersion: visit.Version})
	if err != nil {
		return harness.Outcome{}, err
	}
	defer session.Close()
	results, err := callEach(visit.Calls, func(call harness.Call) (any, error) {
		return session.CallTool(t.Context(), &sdk.CallToolParams{Name: call.Name, Arguments: call.Arguments})
	})
	return harness.Outcome{Version: session.InitializeResult().ProtocolVersion, SignIns: browser.SignIns, Results: results}, err
}

func visitWithMCPGo(t *testing.T, visit harness.Visit) (harness.Outcome, error) {
	browser := harness.NewBrowser(visit.Answers)
	ctx := t.Context()
	connection, err := transport.NewStreamableHTTP(visit.URL, transport.WithHTTPBasicClient(harness.LoopbackClient()),
		transport.WithHTTPOAuth(transport.OAuthConfig{RedirectURI: unopenedCallback, PKCEEnabled: true, HTTPClient: harness.LoopbackClient()}))
	if err != nil {
		return harness.Outcome{}, err
	}
	c := client.NewClient(connection, client.WithProtocolVersion(visit.Version))
	defer c.Close()
	if err := c.Start(ctx); err != nil {
		return harness.Outcome{}, err
	}
	// This library leaves it to the application to sign in and try again.
	authorized := func(action func() (any, error)) (any, error) {
		result, err := action()
		if !client.IsOAuthAuthorizationRequiredError(err) {
			return result, err
		}
		if err := authorizeMCPGo(ctx, client.GetOAuthHandler(err), browser); err != nil {
			return nil, err
		}
		return action()
	}
	hello := mcp.InitializeParams{ClientInfo: mcp.Implementation{Name: "interop", Version: "1"}}
	if _, err := authorized(func() (any, error) { return c.Initialize(ctx, mcp.InitializeRequest{Params: hello}) }); err != nil {
		return harness.Outcome{}, err
	}
	results, err := callEach(visit.Calls, func(call harness.Call) (any, error) {
		return authorized(func() (any, error) {
			return c.CallTool(ctx, mcp.CallToolRequest{Params: mcp.CallToolParams{Name: call.Name, Arguments: call.Arguments}})
		})
	})
	return harness.Outcome{Version: c.ProtocolVersion(), SignIns: browser.SignIns, Results: results}, err
}

func authorizeMCPGo(ctx context.Context, handler *transport.OAuthHandler, browser *harness.Browser) error {
	if handler.GetClientID() == "" {
		if err := handler.RegisterClient(ctx, "mcp-go interop client"); err != nil {
			return err
		}
	}
	verifier, err := client.GenerateCodeVerifier()
	if err != nil {
		return err
	}
	start, err := handler.GetAuthorizationURL(ctx, rand.Text(), client.GenerateCodeChallenge(verifier))
	if err != nil {
		return err
	}
	arrived, err := browser.Visit(ctx, start, unopenedCallback)
	if err != nil {
		return err
	}
	return handler.ProcessAuthorizationCallback(ctx, arrived.Query(), verifier)
}

// callEach returns the results up to the first error.
func callEach(calls []harness.Call, send func(harness.Call) (any, error)) (results []json.RawMessage, err error) {
	for _, call := range calls {
		result, err := send(call)
		if err != nil {
			return results, fmt.Errorf("%s: %w", call.Name, err)
		}
		text, err := json.Marshal(result)
		if err != nil {
			return results, err
		}
		results = append(results, text)
	}
	return results, nil
}
