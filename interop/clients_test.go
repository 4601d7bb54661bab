package interop

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// holds returns a check that a result's JSON contains want.
func holds(t *testing.T, want string) func(any, error) {
	return func(result any, err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("want a result with %s: %v", want, err)
		}
		if text, err := json.Marshal(result); err != nil || !strings.Contains(string(text), want) {
			t.Errorf("result = %s, %v; want it to hold %s", text, err, want)
		}
	}
}

// fails returns a check that an error's text contains want.
func fails(t *testing.T, want string) func(any, error) {
	return func(_ any, err error) {
		t.Helper()
		if err == nil || !strings.Contains(strings.ToLower(err.Error()), want) {
			t.Errorf("err = %v, want it to hold %q", err, want)
		}
	}
}

func mustDial(t *testing.T, dial func(target) (*peer, error), to target) *peer {
	t.Helper()
	p, err := dial(to)
	if err != nil {
		t.Fatalf("connect: %v", err)
	}
	return p
}

func useNotes(t *testing.T, p *peer) {
	holds(t, `"name":"note_put"`)(p.tools())
	holds(t, `"text":"saved"`)(p.call("note_put", args{"key": "plan", "text": "ship it"}))
	holds(t, `"text":"ship it"`)(p.call("note_get", args{"key": "plan"}))
	holds(t, `"key":"plan"`)(p.call("note_list", args{}))
	holds(t, `"text":"ship it"`)(p.read("notes://plan"))
	holds(t, "ship it")(p.prompt("summarize_notes"))
}

func TestClientsOverHTTP(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		eachClient(t, func(t *testing.T, dial func(target) (*peer, error)) {
			notes, issuer := startExample(t, example)
			as := func(caller guardtest.Caller) *peer {
				return mustDial(t, dial, target{url: notes.URL, token: issuer.Token(caller)})
			}
			p := as(editor)
			holds(t, `"tenantId":"acme"`)(p.call("whoami", args{}))
			useNotes(t, p)

			stranger := as(guardtest.Caller{Tenant: "globex", Scopes: editor.Scopes})
			holds(t, "not found")(stranger.call("note_get", args{"key": "plan"}))

			// The connection must survive a refusal by a declared rule, and one by a handler.
			fails(t, "tool:echo:read")(p.call("echo", args{"message": "hi"}))
			fails(t, "team:blue:write")(p.call("team_post", args{"teamId": "blue", "text": "hi"}))
			holds(t, `"text":"deleted"`)(p.call("note_delete", args{"key": "plan"}))

			fails(t, "authoriz")(dial(target{url: notes.URL}))
		})
	})
}

func TestClientsOverStdio(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		eachClient(t, func(t *testing.T, dial func(target) (*peer, error)) {
			// stdio asks for no token, even in a mode that does over HTTP.
			p := mustDial(t, dial, target{command: harness.Command(t, example,
				"MCP_TRANSPORT_TYPE=stdio", "MCP_AUTH_MODE=jwt", "MCP_AUTH_SECRET_KEY="+strings.Repeat("k", 32))})
			holds(t, `"tenantId":"default"`)(p.call("whoami", args{}))
			useNotes(t, p)
			holds(t, "posted to blue")(p.call("team_post", args{"teamId": "blue", "text": "hi"}))
		})
	})
}
