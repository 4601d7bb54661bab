package interop

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestTypeScriptClientSignsInFromTheURL(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		notes := startExampleAt(t, example, startProvider(t, harness.ProviderConfig{}))
		for _, version := range versions {
			t.Run(version, func(t *testing.T) {
				first := visitNotes(t, notes, version, harness.Saved{})
				if len(first.SignIns) != 1 {
					t.Errorf("sign-ins = %q, want one", first.SignIns)
				}

				// The challenge to a refused token must lead to a refresh, not to the browser.
				first.Saved.Tokens["access_token"] = "stale"
				if refreshed := visitNotes(t, notes, version, first.Saved); len(refreshed.SignIns) != 0 {
					t.Errorf("sign-ins = %q, want a refresh", refreshed.SignIns)
				}

				again := visitNotes(t, notes, version, harness.Saved{Client: first.Saved.Client})
				if len(again.SignIns) != 1 || again.Saved.ClientID() != first.Saved.ClientID() {
					t.Errorf("sign-ins = %q, want one as %s", again.SignIns, first.Saved.ClientID())
				}
			})
		}
	})
}

func TestTypeScriptClientStepsUp(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		// With a refresh token, the older SDK answers a 403 by refreshing, which adds no scope.
		provider := startProvider(t, harness.ProviderConfig{NoRefresh: true})
		notes := startExampleAt(t, example, provider, "MCP_AUTH_ADVERTISED_SCOPES=notes:read")
		for _, version := range versions {
			t.Run(version, func(t *testing.T) {
				// There may be a third sign-in, since the older SDK asks for just what a challenge names, and so loses notes:read.
				signIns := visitNotes(t, notes, version, harness.Saved{}).SignIns
				if write := url.QueryEscape("notes:write"); len(signIns) < 2 || strings.Contains(signIns[0], write) || !strings.Contains(signIns[1], write) {
					t.Errorf("sign-ins = %q, want one to read and then one to write", signIns)
				}
			})
		}
	})
}

func TestKeyRotationNeedsNoRestart(t *testing.T) {
	provider := startProvider(t, harness.ProviderConfig{})
	notes := startExampleAt(t, "notes", provider)
	before := signIn(t, notes)

	provider.RotateKeys()
	visitNotes(t, notes, versions[0], harness.Saved{Client: before.Client})
	// The server had accepted this token, but its key is now withdrawn.
	wantStatus(t, notes, before.Token("access_token"), http.StatusUnauthorized)
}

func TestSignInWithForwardedMetadata(t *testing.T) {
	provider := startProvider(t, harness.ProviderConfig{})
	notes := startExampleAt(t, "notes", provider, "OAUTH_FORWARD_METADATA=true")

	response, err := http.Get(notes.Base + "/.well-known/oauth-authorization-server")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	var document args
	if err := json.NewDecoder(response.Body).Decode(&document); err != nil {
		t.Fatalf("%s: %v", response.Status, err)
	}
	if document["issuer"] != notes.Base || document["token_endpoint"] != provider.URL+"/token" {
		t.Errorf("document = %v, want the server as issuer and the provider's endpoints", document)
	}
	for _, version := range versions {
		t.Run(version, func(t *testing.T) { visitNotes(t, notes, version, harness.Saved{}) })
	}
}
