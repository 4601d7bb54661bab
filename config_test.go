package mcpguard_test

import (
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestRealmThatCouldPassForAParameterIsRefused(t *testing.T) {
	for _, realm := range []string{`a"b`, `a\`, "scope=admin", "line\nbreak", "é", strings.Repeat("x", 129)} {
		_, err := mcpguard.New(t.Context(), server.NewMCPServer("test", "1"), mcpguard.Config{Realm: realm})
		mcptest.Contains(t, fmt.Sprint(err), "MCP_AUTH_REALM")
	}
}

func TestNoneStrategyIsModeNone(t *testing.T) {
	var log mcptest.Log
	s := guardtest.NewServer(t, server.NewMCPServer("test", "1"), mcpguard.Config{
		Strategy: auth.NewNone(),
		Logger:   slog.New(slog.NewTextHandler(&log, nil)),
		HTTP:     mcpguard.HTTPConfig{PublicURL: "https://mcp.example.com"},
	})
	mcptest.Client{T: t, Client: mcpclient.Client{URL: s.URL}}.Initialize().OK()
	mcptest.Contains(t, log.String(), "anyone who can reach this server may do everything")
}

func TestNoneStrategyIsRefusedBesideAnother(t *testing.T) {
	config := mcpguard.Config{Strategy: auth.NewNone(), Mode: mcpguard.ModeJWT, JWT: auth.JWTConfig{Secret: strings.Repeat("s", 32)}}
	_, err := mcpguard.New(t.Context(), server.NewMCPServer("test", "1"), config)
	mcptest.Contains(t, fmt.Sprint(err), "Config.Strategy: is auth.None")
}

func TestEveryDocumentedReasonHasAConstant(t *testing.T) {
	source := string(mcptest.Must(os.ReadFile("auth/errors.go")))
	rows := regexp.MustCompile("(?m)^\\| (`[^|]+)\\|").FindAllStringSubmatch(string(mcptest.Must(os.ReadFile("docs/errors.md"))), -1)
	mcptest.Equal(t, len(rows) > 20, true)
	for _, row := range rows {
		for _, reason := range regexp.MustCompile("`(\\w+)`").FindAllStringSubmatch(row[1], -1) {
			mcptest.Contains(t, source, `Reason = "`+reason[1]+`"`)
		}
	}
}
