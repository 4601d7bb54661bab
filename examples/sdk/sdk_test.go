package main

import (
	"errors"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/sdkguard"
)

// A typed handler is a plain function, so a fake context is all that it needs.
func TestNotesAreKeptApartByTenant(t *testing.T) {
	acme := guardtest.Context(t, guardtest.Caller{Tenant: "acme"})
	if _, _, err := notePut(acme, nil, putInput{Key: "plan", Text: "ship it"}); err != nil {
		t.Fatal(err)
	}
	for tenant, missing := range map[string]bool{"acme": false, "globex": true} {
		result, _, err := noteGet(guardtest.As(t, acme, guardtest.Caller{Tenant: tenant}), nil, keyInput{Key: "plan"})
		if err != nil || result.IsError != missing {
			t.Errorf("%s got %+v, %v", tenant, result, err)
		}
	}
}

func TestPostingNeedsTheTeamsScope(t *testing.T) {
	ctx := guardtest.Context(t, guardtest.Caller{Tenant: "acme", Scopes: []string{"team:red:write"}})
	if _, _, err := teamPost(ctx, nil, postInput{TeamID: "blue", Text: "Hi"}); !errors.Is(err, auth.ErrForbidden) {
		t.Errorf("err = %v, want a denial", err)
	}
}

// Serve runs the real server on loopback, and AssertAccess makes every call as every caller.
func TestAccess(t *testing.T) {
	server, guard := guardtest.Serve(t, sdkguard.New, newServer(), mcpguard.Config{})
	register(guard)
	note := map[string]any{"key": "plan", "text": "ship it"}
	server.AssertAccess(map[string]guardtest.Caller{
		"anonymous": {Anonymous: true},
		"reader":    {Tenant: "acme", Scopes: []string{"notes:read", "tool:echo:read"}},
		"writer":    {Tenant: "acme", Scopes: []string{"notes:write", "team:blue:write"}},
	}, []guardtest.Access{
		{Tool: "whoami", Allowed: []string{"reader", "writer"}},
		{Tool: "echo", Arguments: map[string]any{"message": "Hi"}, Allowed: []string{"reader"}},
		{Tool: "note_put", Arguments: note, Allowed: []string{"writer"}},
		{Tool: "note_get", Arguments: note, Allowed: []string{"reader"}},
		{Tool: "note_list", Allowed: []string{"reader"}},
		{Resource: "notes://plan", Allowed: []string{"reader"}},
		{Prompt: "summarize_notes", Allowed: []string{"reader"}},
		{Tool: "note_delete", Arguments: note, Allowed: []string{"writer"}},
		{Tool: "team_post", Arguments: map[string]any{"teamId": "blue", "text": "Hi"}, Allowed: []string{"writer"}},
	})
}
