package main

import (
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

func TestReadOnlyEndpointRefusesWrites(t *testing.T) {
	users := []user{{name: "alice", tenant: "acme"}, {name: "bob", tenant: "globex"}}
	var config mcpguard.Config
	configure(&config, users)
	config.AuthServer = nil // The test's issuer mints the tokens.
	s := guardtest.NewServer(t, server.NewMCPServer("signin", "1.0.0"), config)
	register(s.Guard)
	at := func(slug, tenant string) mcptest.Client {
		token := s.Issuer.Token(guardtest.Caller{Tenant: tenant, Scopes: []string{"mcp:write"}})
		return mcptest.Client{T: t, Client: mcpclient.Client{URL: strings.Replace(s.URL, "{tenant}", slug, 1), Token: token}}
	}
	row := map[string]any{"row": map[string]int{"n": 1}}

	at("acme", "acme").Tool("insert_row", row).OK()
	at("acme-readonly", "acme").Tool("insert_row", row).Refused(200, 403, auth.ReasonEndpointForbidden)
	mcptest.Equal(t, at("acme-readonly", "acme").Tool("list_rows", nil).Text(), `{"rows":[{"n":1}]}`)
	at("acme-readonly", "globex").Tool("list_rows", nil).Refused(403, 403, auth.ReasonWrongResource)
	at("globex-readonly", "globex").Tool("list_rows", nil).HasStatus(404)
}

func TestScopeInTheURLAsksForWriteAccess(t *testing.T) {
	var config mcpguard.Config
	configure(&config, []user{{name: "alice", tenant: "acme"}})
	s := guardtest.NewServer(t, server.NewMCPServer("signin", "1.0.0"), config)
	register(s.Guard)
	c := mcptest.Client{T: t, Client: mcpclient.Client{URL: strings.Replace(s.URL, "{tenant}", "acme", 1) + "?scope=mcp:write"}}
	c.Initialize().HasStatus(401).Challenge(`scope="mcp:write"`, `/acme/mcp?scope=mcp:write"`)
}
