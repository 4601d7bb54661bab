// Package demo lets the examples run with no set-up. A real server needs none of it.
package demo

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

// Demo is an example that runs on its own defaults.
type Demo struct {
	name string
	// Base is the server's base URL, and URL its endpoint.
	Base, URL string
	// config is read when printing, so an example may adjust it after Start.
	config *mcpguard.Config
}

// Start makes HTTP the default transport. If the environment sets no mode, transport, issuer or
// non-loopback host, it also turns on jwt mode with a random secret, stores state in SQLite, and opens
// the port. Otherwise it returns nil.
func Start(name string, config *mcpguard.Config) *Demo {
	host := cmp.Or(config.HTTP.Host, "127.0.0.1")
	unconfigured := config.Mode == "" && config.Transport == "" && config.OAuth.Effective().Issuer == "" && httpclient.IsLoopback(host)
	config.Transport = cmp.Or(config.Transport, mcpguard.TransportHTTP)
	if !unconfigured {
		return nil
	}
	config.Mode = mcpguard.ModeJWT
	config.JWT.Secret = cmp.Or(config.JWT.Secret, rand.Text()+rand.Text())
	config.StateURL = cmp.Or(config.StateURL, StateURL(name))
	base, err := Listen(&config.HTTP)
	if err != nil {
		return nil // mcpguard.New hits the same error, and reports it with any others.
	}
	return &Demo{name: name, Base: base, URL: base + "/" + strings.Trim(cmp.Or(config.HTTP.EndpointPath, "mcp"), "/"), config: config}
}

// StateURL returns a SQLite file for the example in the user's cache folder.
func StateURL(name string) string { return "sqlite:" + CachePath(name+".db") }

// CachePath returns the path of an example's file or folder in the user's cache folder.
func CachePath(name string) string {
	folder, err := os.UserCacheDir()
	if err != nil {
		folder = "."
	}
	return filepath.Join(folder, "mcpguard", name)
}

// Listen opens the port now, so that what the example prints works at once, and returns its URL.
func Listen(config *mcpguard.HTTPConfig) (string, error) {
	scheme := "http://"
	if config.TLSCertFile != "" {
		scheme = "https://"
	}
	if config.Listener != nil {
		return scheme + config.Listener.Addr().String(), nil
	}
	host := strings.Trim(cmp.Or(config.Host, "127.0.0.1"), "[]")
	address := net.JoinHostPort(host, strconv.Itoa(cmp.Or(config.Port, 3010)))
	listener, err := net.Listen("tcp", address) //nolint:noctx // It does not block.
	if err != nil {
		return "", fmt.Errorf("%w; pick another port with MCP_HTTP_PORT", err)
	}
	config.Listener = listener
	return scheme + listener.Addr().String(), nil
}

// Call is a tool call to print or, if Resource is set, a read of that URI.
type Call struct {
	Comment, Tool, Arguments, Resource string
}

// Token returns a token with scopes for the demo's user.
func (d *Demo) Token(scopes []string) (string, error) {
	strategy, err := auth.NewJWT(d.config.JWT)
	if err != nil {
		return "", err
	}
	return strategy.Mint(User(scopes), 12*time.Hour)
}

// User returns the fictional caller that the examples use.
func User(scopes []string) auth.Context {
	return auth.Context{ClientID: "demo-client", Subject: "demo-user", TenantID: "demo", Scopes: scopes}
}

// Print shows a token with scopes, calls to paste, and the settings for an MCP client. Local mode needs no token.
func (d *Demo) Print(scopes []string, calls ...Call) error {
	fmt.Printf("# %s is serving %s\n", d.name, d.URL)
	headers := map[string]string{}
	credential := ""
	if d.config.Mode != mcpguard.ModeLocal {
		token, err := d.Token(scopes)
		if err != nil {
			return err
		}
		held := "no scopes"
		if len(scopes) > 0 {
			held = "the scopes " + strings.Join(scopes, ", ")
		}
		fmt.Printf("# This token has %s, and lasts 12 hours or until a restart.\nTOKEN=%s\n", held, token)
		headers["Authorization"] = "Bearer " + token
		credential = ` -H "Authorization: Bearer $TOKEN"`
	}
	for _, call := range calls {
		request := fmt.Sprintf(`"tools/call","params":{"name":%q,"arguments":%s}`, call.Tool, call.Arguments)
		if call.Resource != "" {
			request = fmt.Sprintf(`"resources/read","params":{"uri":%q}`, call.Resource)
		}
		fmt.Printf("\n# %s\ncurl -si %s%s -H 'Content-Type: application/json' "+`-d '{"jsonrpc":"2.0","id":1,"method":%s}'`+"\n",
			call.Comment, d.URL, credential, request)
	}
	type server struct {
		Type    string            `json:"type"`
		URL     string            `json:"url"`
		Headers map[string]string `json:"headers,omitempty"`
	}
	settings, err := json.MarshalIndent(map[string]map[string]server{
		"mcpServers": {d.name: {"http", d.URL, headers}},
	}, "", "  ")
	if err != nil {
		return err
	}
	fmt.Printf("\n# Settings for an MCP client:\n%s\n", settings)
	return nil
}
