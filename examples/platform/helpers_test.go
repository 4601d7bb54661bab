package main

import (
	"encoding/json"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// platform is the example's server, where owner has created the app "crm".
type platform struct {
	*guardtest.Server
	t     *testing.T
	v2026 bool
	owner mcptest.Client
}

func start(t *testing.T, v2026 bool) *platform {
	p := &platform{Server: guardtest.NewServer(t, newServer(), configure(mcpguard.Config{})), t: t, v2026: v2026}
	register(p.Guard)
	p.owner = p.user("owner", scopeAdmin)
	p.owner.Tool("create_app", crm()).OK()
	return p
}

func inBothVersions(t *testing.T, test func(*testing.T, *platform)) {
	mcptest.BothVersions(t, func(t *testing.T, v2026 bool) { test(t, start(t, v2026)) })
}

func member(name, scope string) guardtest.Caller {
	return guardtest.Caller{Tenant: "acme", Subject: name, Scopes: []string{scope}}
}

func (p *platform) user(name, scope string) mcptest.Client {
	return p.client(p.Issuer.Token(member(name, scope)))
}

func (p *platform) client(token string) mcptest.Client {
	return mcptest.Client{Client: mcpclient.Client{URL: p.URL, Token: token, V2026: p.v2026}, T: p.t}.Connect()
}

func (p *platform) grant(user string, scopes any, canManage bool) {
	p.owner.Tool("grant_access", crm("user", user, "scopes", scopes, "canManage", canManage)).OK()
}

func (p *platform) key(name string) string {
	return decode[struct{ Key string }](p.t, p.owner.Tool("create_app_key", object{"app": name})).Key
}

// crm returns arguments that name the app "crm", with more as pairs of name and value.
func crm(more ...any) object {
	arguments := object{"app": "crm"}
	for i := 0; i < len(more); i += 2 {
		arguments[more[i].(string)] = more[i+1]
	}
	return arguments
}

func decode[T any](t *testing.T, answer mcptest.Answer) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(answer.Text()), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func wantFailure(t *testing.T, answer mcptest.Answer, text string) {
	t.Helper()
	mcptest.Contains(t, string(answer.Result), `"isError":true`, text)
}
