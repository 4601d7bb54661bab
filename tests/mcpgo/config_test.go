package mcpgo_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

const secret = "0123456789abcdef0123456789abcdef"

var quiet = slog.New(slog.DiscardHandler)

// configFrom reads a Config from an environment that holds only variables, each NAME=value.
func configFrom(t *testing.T, variables ...string) mcpguard.Config {
	for _, name := range append(settings.EnvNames(new(mcpguard.Config)), "MCP_ENV", "NODE_ENV") {
		t.Setenv(name, "")
	}
	for _, setting := range variables {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
	return mcpguard.ConfigFromEnv()
}

// startUp returns what New logs or, if it fails, its error.
func startUp(t *testing.T, settings ...string) (output string, ok bool) {
	config, log := configFrom(t, settings...), new(mcptest.Log)
	config.Logger = slog.New(slog.NewTextHandler(log, nil))
	guard, err := mcpguard.New(t.Context(), server.NewMCPServer("t", "1"), config)
	if err != nil {
		return err.Error(), false
	}
	mcptest.Equal(t, guard.Close(), nil)
	return log.String(), true
}

func TestAllMistakesAreReportedAtOnce(t *testing.T) {
	mistakes := []string{
		"MCP_AUTH_SECRET_KEY=too-short-secret", "MCP_HTTP_PORT=http", "MCP_AUTH_DISABLE_SCOPE_CHECKS=maybe", "MCP_LOG_LEVEL=loud",
		"MCP_TRANSPORT_TYPE=pigeon", "MCP_PUBLIC_URL=example.com", "MCP_ALLOWED_ORIGINS=app.test", "MCP_AUTH_SCOPE_DENIAL=soft",
		"MCP_STATE_URL=mysql://root:hunter2@db/x", "MCP_AUTH_ADVERTISED_SCOPES=a b", "MCP_AUTH_LEEWAY=1h", "MCP_HTTP_HOST=localhost:80",
		"MCP_HTTP_ENDPOINT_PATH=/mcp?x", "MCP_HTTP_MAX_BODY_BYTES=-1", "MCP_SESSION_IDLE_TIMEOUT=1ms",
	}
	output, ok := startUp(t, append(mistakes, "MCP_AUTH_MODE=jwt")...)
	mcptest.Equal(t, ok, false)
	for _, mistake := range mistakes {
		name, _, _ := strings.Cut(mistake, "=")
		mcptest.Contains(t, output, "\n"+name+": ")
	}
	mcptest.Lacks(t, output, "too-short-secret", "hunter2")
}

func TestStartUp(t *testing.T) {
	for _, test := range []struct {
		settings string
		starts   bool
		says     string
	}{
		{"", true, ""},
		{"MCP_AUTH_MODE=basic", false, `MCP_AUTH_MODE: "basic" is unknown`},
		{"MCP_AUTH_MODE=jwt", false, "MCP_AUTH_SECRET_KEY"},
		{"MCP_AUTH_MODE=OAuth", false, "OAUTH_AUDIENCE"},
		{"MCP_AUTH_MODE=OAuth OAUTH_ISSUER_URL=http://127.0.0.1:1 OAUTH_AUDIENCE=a", true, ""},
		{"MCP_TRANSPORT_TYPE=HTTP MCP_HTTP_HOST=0.0.0.0", false, "MCP_AUTH_MODE: is unset"},
		{"MCP_TRANSPORT_TYPE=http MCP_PUBLIC_URL=https://mcp.acme.test", false, "MCP_AUTH_MODE: is unset"},
		{"MCP_TRANSPORT_TYPE=http MCP_HTTP_HOST=[::1]", true, ""},
		{"MCP_TRANSPORT_TYPE=http MCP_HTTP_HOST=0.0.0.0 MCP_AUTH_MODE=none", true, "anyone who can reach"},
		{"MCP_AUTH_SECRET_KEY=" + secret, true, "authentication is off"},
		{"MCP_AUTH_MODE=jwt DEV_MCP_AUTH_BYPASS=TRUE", true, "no token is checked"},
		{"MCP_AUTH_MODE=jwt DEV_MCP_AUTH_BYPASS=true MCP_ENV=Production", false, "MCP_ENV is production"},
		{"MCP_AUTH_MODE=jwt DEV_MCP_AUTH_BYPASS=true NODE_ENV=production", false, "NODE_ENV is production"},
		{"MCP_AUTH_MODE=jwt DEV_MCP_AUTH_BYPASS=true DEV_MCP_TENANT_ID=a/b", false, "DEV_MCP_TENANT_ID"},
	} {
		t.Run(test.settings, func(t *testing.T) {
			output, ok := startUp(t, strings.Fields(test.settings)...)
			if ok != test.starts || !strings.Contains(output, test.says) || test.says == "" && output != "" {
				t.Fatalf("started: %v, with %q", ok, output)
			}
		})
	}
}

func TestCallersThatNeedNoToken(t *testing.T) {
	for want, settings := range map[string][]string{
		"local [] default":           {"MCP_AUTH_MODE=none"},
		"dev-client-id [dev-scope] ": {"MCP_AUTH_MODE=jwt", "DEV_MCP_AUTH_BYPASS=true"},
		"me [a b] acme":              {"MCP_AUTH_MODE= JWT ", "DEV_MCP_AUTH_BYPASS=true", "DEV_MCP_CLIENT_ID=me", "DEV_MCP_SCOPES=a, b,", "DEV_MCP_TENANT_ID=acme"},
	} {
		f := start(t, false, configFrom(t, settings...))
		f.handle("who", func(ctx context.Context, _ mcp.CallToolRequest) (string, error) {
			caller, _ := auth.FromContext(ctx)
			return fmt.Sprintf("%s %v %s", caller.ClientID, caller.Scopes, caller.TenantID), nil
		})
		mcptest.Equal(t, f.withToken("").Connect().Tool("who", nil).Text(), want)
		mcptest.Equal(t, f.withToken("").Tool("read", nil).Error == nil, want == "local [] default")
	}
}

func TestRunLetsCallsFinish(t *testing.T) {
	listener := mcptest.Must(net.Listen("tcp", "127.0.0.1:0"))
	guard := mcptest.Must(mcpguard.New(t.Context(), server.NewMCPServer("t", "1"), mcpguard.Config{
		Transport: mcpguard.TransportHTTP, HTTP: mcpguard.HTTPConfig{Listener: listener}, Logger: quiet,
	}))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	streamEnded := make(chan struct{})
	guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("slow"), Handler: func(ctx context.Context, _ mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		stop()
		<-streamEnded
		return mcp.NewToolResultText(fmt.Sprint(ctx.Err())), nil
	}})
	stopped := make(chan error)
	go func() { stopped <- guard.Run(ctx) }()

	c := mcptest.Client{T: t, Client: mcpclient.Client{URL: "http://" + listener.Addr().String() + "/mcp"}}.Connect()
	stream := c.Listen()
	go func() {
		defer close(streamEnded)
		stream.ExpectEnd()
	}()
	mcptest.Equal(t, c.Tool("slow", nil).Text(), "<nil>")
	mcptest.Equal(t, <-stopped, nil)
}
