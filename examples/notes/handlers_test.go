// Part one of the tutorial. A handler is a plain function, so it is tested
// with a fake context: no server and no token. Part two is server_test.go.

package main

import (
	"encoding/json"
	"errors"
	"slices"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/state"
)

// guardtest.Context gives a caller and empty state. These callers hold no
// scopes: declared rules are the guard's to enforce, and there is no guard here.
func TestNoteIsSavedAndDeleted(t *testing.T) {
	ctx := guardtest.Context(t, guardtest.Caller{Tenant: "acme"})

	result, err := notePut(ctx, request("note_put", args{"key": "plan", "text": "ship it"}))
	wantText(t, result, err, "saved")
	result, err = noteGet(ctx, request("note_get", args{"key": "plan"}))
	wantText(t, result, err, "ship it")

	result, err = noteDelete(ctx, request("note_delete", args{"key": "plan"}))
	wantText(t, result, err, "deleted")
	result, err = noteGet(ctx, request("note_get", args{"key": "plan"}))
	wantText(t, result, err, `note "plan" not found`)
}

// guardtest.As changes the caller and keeps the store, to show who sees what.
func TestNotesStayWithinTheirTenant(t *testing.T) {
	alice := guardtest.Context(t, guardtest.Caller{Tenant: "acme", Subject: "alice"})
	colleague := guardtest.As(t, alice, guardtest.Caller{Tenant: "acme", Subject: "bob"})
	stranger := guardtest.As(t, alice, guardtest.Caller{Tenant: "globex", Subject: "alice"})

	result, err := notePut(alice, request("note_put", args{"key": "plan", "text": "ship it"}))
	wantText(t, result, err, "saved")

	result, err = noteGet(colleague, request("note_get", args{"key": "plan"}))
	wantText(t, result, err, "ship it")
	result, err = noteGet(stranger, request("note_get", args{"key": "plan"}))
	wantText(t, result, err, `note "plan" not found`)
}

// A test reaches the handler's state through the same context, to arrange it or to inspect it.
func TestNotesAreListedAPageAtATime(t *testing.T) {
	ctx := guardtest.Context(t, guardtest.Caller{Tenant: "acme"})
	for _, key := range []string{notePrefix + "a", notePrefix + "b", notePrefix + "c", postPrefix + "blue"} {
		if err := state.For(ctx).Set(ctx, key, "text"); err != nil {
			t.Fatal(err)
		}
	}

	cursor := ""
	for _, want := range [][]string{{"a", "b"}, {"c"}} {
		result, err := noteList(ctx, request("note_list", args{"limit": 2, "cursor": cursor}))
		var page state.Page
		if err := json.Unmarshal([]byte(textOf(t, result, err)), &page); err != nil {
			t.Fatal(err)
		}
		if !slices.EqualFunc(page.Items, want, func(item state.Item, key string) bool { return item.Key == key }) {
			t.Fatalf("page = %s, want the keys %q", page.Items, want)
		}
		cursor = page.NextCursor
	}
	if cursor != "" {
		t.Errorf("the last page has the cursor %q", cursor)
	}
}

// A scope that the handler works out, with scopes.Check, is checked in a fake context too.
func TestPostingNeedsThatTeamsScope(t *testing.T) {
	ctx := guardtest.Context(t, guardtest.Caller{Tenant: "acme", Scopes: []string{"team:blue:write"}})

	result, err := teamPost(ctx, request("team_post", args{"teamId": "blue", "text": "hi"}))
	wantText(t, result, err, "posted to blue")

	_, err = teamPost(ctx, request("team_post", args{"teamId": "red", "text": "hi"}))
	wantRefusal(t, err, auth.ReasonMissingScope, "team:red:write")
}

// Leave Tenant out for a token without tid: state is refused, and the rest works.
func TestCallerWithoutATenant(t *testing.T) {
	ctx := guardtest.Context(t, guardtest.Caller{Subject: "alice", ClientID: "cli"})

	_, err := notePut(ctx, request("note_put", args{"key": "plan", "text": "ship it"}))
	wantRefusal(t, err, auth.ReasonInvalidTenant)

	result, err := whoami(ctx, request("whoami", nil))
	wantText(t, result, err, `{"clientId":"cli","sub":"alice","scopes":[]}`)
}

// An ordinary context holds no caller, and so passes no check.
func TestNoCallerAtAll(t *testing.T) {
	_, err := teamPost(t.Context(), request("team_post", args{"teamId": "blue", "text": "hi"}))
	if !errors.Is(err, auth.ErrUnauthorized) {
		t.Errorf("err = %v, want unauthorized", err)
	}
}
