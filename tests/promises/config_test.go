package promises_test

import (
	"log/slog"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

// startUp returns what New logs or, if it fails, its error.
func startUp(t *testing.T, settings ...string) (output string, ok bool) {
	config := configFrom(t, settings...)
	log := new(mcptest.Log)
	config.Logger = slog.New(slog.NewTextHandler(log, nil))
	guard, err := setup{}.newGuard(t.Context(), config)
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

func TestMistakesInTLSSessionTaskAndScopeSettingsAreNamed(t *testing.T) {
	for setting, says := range map[string]string{
		"MCP_TLS_CERT_FILE=cert.pem":                                  "set both or neither",
		"MCP_TLS_CERT_FILE=absent.pem|MCP_TLS_KEY_FILE=absent.key":    "open absent.pem",
		"MCP_TLS_CERT_FILE=go.mod|MCP_TLS_KEY_FILE=-----BEGIN hidden": "not their contents",
		"MCP_SESSION_MODE=none":                                       `MCP_SESSION_MODE: "none" is unknown`,
		"MCP_TASK_DEFAULT_TTL=2h|MCP_TASK_MAX_TTL=1h":                 "MCP_TASK_DEFAULT_TTL: 2h0m0s is out of range",
		"MCP_TASK_MAX_TTL=-1h":                                        "MCP_TASK_MAX_TTL: -1h0m0s is too short",
		"MCP_AUTH_DEFAULT_SCOPES=read write":                          "with commas between scopes",
		"MCP_AUTH_READONLY_SCOPES=a{b":                                "MCP_AUTH_READONLY_SCOPES",
	} {
		output, ok := startUp(t, strings.Split(setting, "|")...)
		mcptest.Equal(t, ok, false)
		mcptest.Contains(t, output, says)
		mcptest.Lacks(t, output, "hidden")
	}
	output, _ := startUp(t, "MCP_AUTH_READONLY_SCOPES=read")
	mcptest.Contains(t, output, "is set without MCP_AUTH_DEFAULT_SCOPES")
}

func TestCyclicHierarchyIsRefused(t *testing.T) {
	_, err := setup{}.newGuard(t.Context(), mcpguard.Config{Hierarchy: scopes.Hierarchy{"a": {"b"}, "b": {"c"}, "c": {"b"}}})
	mcptest.Contains(t, err.Error(), "b implies c implies b")
}

func TestOptionalDependenciesAreNotLinked(t *testing.T) {
	linked := string(mcptest.Must(exec.Command("go", "list", "-deps", "../..").Output()))
	mcptest.Contains(t, linked, "mark3labs/mcp-go")
	mcptest.Lacks(t, linked, "opentelemetry", "modernc.org", "jackc/pgx", "go-redis", "\ntesting\n")
}

func TestHandlerReportsAnUnsetModeAndAMissingPublicURL(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		log := new(mcptest.Log)
		open := mcptest.Must(s.newGuard(t.Context(), mcpguard.Config{Logger: slog.New(slog.NewTextHandler(log, nil))}))
		defer open.Close()
		open.Handler()
		mcptest.Contains(t, log.String(), "MCP_AUTH_MODE is unset")

		signIn := mcptest.Must(s.newGuard(t.Context(), mcpguard.Config{
			Transport: mcpguard.TransportHTTP,
			AuthServer: &authserver.Config{
				LoginURL: "/login",
				User:     func(*http.Request) (authserver.User, error) { return authserver.User{}, nil },
			},
		}))
		defer signIn.Close()
		mcptest.Contains(t, panicOf(func() { signIn.Handler() }), "MCP_PUBLIC_URL")
	})
}
