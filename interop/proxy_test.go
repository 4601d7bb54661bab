package interop

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

var (
	putNoteCall = harness.Call{Name: "note_put", Arguments: args{"key": "plan", "text": "ship it"}}
	getNoteCall = harness.Call{Name: "note_get", Arguments: args{"key": "plan"}}
)

func TestTypeScriptClientSignsInThroughTheProxy(t *testing.T) {
	notes := startProxied(t, "notes", harness.ProviderConfig{}, withJWTs...)
	visit := func(t *testing.T, version string, saved harness.Saved) (_ harness.Saved, redirect string) {
		t.Helper()
		outcome, err := harness.Visit{URL: notes.URL, Version: version, Answers: allowAs("alice"), Saved: saved,
			Calls: []harness.Call{{Name: "whoami"}, putNoteCall, getNoteCall}}.Run(t)
		holds(t, `"clientId":"`+outcome.Saved.ClientID()+`","sub":"alice","tenantId":"acme"`)(outcome.Results, err)
		holds(t, `"text":"ship it"`)(outcome.Results[2], nil)
		if len(outcome.SignIns) != 1 || !strings.HasPrefix(outcome.SignIns[0], notes.Base+"/") {
			t.Fatalf("sign-ins = %q, want one at the proxy", outcome.SignIns)
		}
		start, err := url.Parse(outcome.SignIns[0])
		if err != nil {
			t.Fatal(err)
		}
		return outcome.Saved, start.Query().Get("redirect_uri")
	}
	for _, version := range versions {
		t.Run(version, func(t *testing.T) {
			first, registered := visit(t, version, harness.Saved{})
			again, redirect := visit(t, version, harness.Saved{Client: first.Client})
			if redirect == registered { // The system may hand out the same port twice.
				again, redirect = visit(t, version, harness.Saved{Client: first.Client})
			}
			if again.ClientID() != first.ClientID() || redirect == registered {
				t.Errorf("signed in as %s at %s, want %s at another port than %s", again.ClientID(), redirect, first.ClientID(), registered)
			}
		})
	}
	// The proxy must refuse the provider's token from a client, although it has verified that token itself.
	wantStatus(t, notes.Process, notes.upstream(t).Access, http.StatusUnauthorized)
}

func TestProxySurvivesACrashBetweenAnyTwoSteps(t *testing.T) {
	eachTokenKind(t, func(t *testing.T, notes proxied) {
		app := notes.register(t)
		browser := harness.NewBrowser(allowAs("alice"))
		var steps []string
		browser.Before = func(r *http.Request) {
			notes.Restart()
			route := r.URL.Path
			if "http://"+r.URL.Host != notes.Base {
				route = "provider"
			}
			steps = append(steps, route)
		}
		code := app.authorize(t, browser, notes.URL)
		if want := []string{"/oauth/authorize", "/oauth/consent", "provider", "/auth/callback"}; !slices.Equal(slices.Compact(steps), want) {
			t.Errorf("restarted before %q, want %q", steps, want)
		}
		notes.Restart()
		first := app.redeem(t, code)
		notes.Restart()
		holds(t, "saved")(callRows(t, notes.URL, first.Access, putNoteCall))
		notes.Restart()
		second := app.refresh(t, first.Refresh)
		notes.Restart()
		holds(t, "ship it")(callRows(t, notes.URL, second.Access, getNoteCall))
		notes.Restart()
		app.refresh(t, second.Refresh)
		if issued := notes.provider.Issued(); len(issued) != 3 {
			t.Errorf("the provider issued tokens %d times, want once for the code and once for each refresh", len(issued))
		}
	})
}

func TestProxyDatabaseHoldsNoToken(t *testing.T) {
	eachTokenKind(t, func(t *testing.T, notes proxied) {
		app := notes.register(t)
		credentials := map[string]string{"proxy's client secret": notes.client.Secret}
		browser := harness.NewBrowser(allowAs("alice"))
		browser.Before = func(r *http.Request) {
			if r.URL.Path == "/auth/callback" {
				credentials["provider's code"] = r.URL.Query().Get("code")
				credentials["upstream state"] = r.URL.Query().Get("state")
			}
		}
		code := app.authorize(t, browser, notes.URL)
		credentials["code"] = code
		first := app.redeem(t, code)
		second := app.refresh(t, first.Refresh)
		holds(t, "saved")(callRows(t, notes.URL, second.Access, putNoteCall))

		issued := notes.provider.Issued()
		if len(issued) != 2 {
			t.Fatalf("the provider issued tokens %d times, want twice", len(issued))
		}
		for i, ours := range []tokenPair{first, second} {
			for name, token := range map[string]string{
				"access": ours.Access, "refresh": ours.Refresh,
				"provider's access": issued[i].Access, "provider's refresh": issued[i].Refresh, "provider's ID": issued[i].ID,
			} {
				credentials[fmt.Sprintf("%s token %d", name, i+1)] = token
			}
		}
		wantNoneStored(t, notes.Process, proxyDatabase, credentials, "ship it", app.callback)
	})
}

func TestRevokingAtTheProxyRevokesAtTheProvider(t *testing.T) {
	eachTokenKind(t, func(t *testing.T, notes proxied) {
		app := notes.register(t)
		ours := notes.signIn(t, app)
		theirs := notes.upstream(t)
		revocable := []string{theirs.Refresh}
		if isJWT := strings.Contains(theirs.Access, "."); !isJWT {
			revocable = append(revocable, theirs.Access)
		}
		wantActive := func(want bool) {
			t.Helper()
			for _, token := range revocable {
				if got := notes.provider.Active(notes.client, token); got != want {
					t.Errorf("the provider says of %q that active = %t, want %t", token, got, want)
				}
			}
		}
		wantActive(true)
		wantStatus(t, notes.Process, ours.Access, http.StatusOK)

		app.revoke(t, ours.Access)
		wantActive(false)
		wantStatus(t, notes.Process, ours.Access, http.StatusUnauthorized)
	})
}

func TestProxyAdmitsOnlyListedUsers(t *testing.T) {
	notes := startProxied(t, "notes", harness.ProviderConfig{}, withAliceListed...)
	app := notes.register(t)
	token := notes.signIn(t, app).Access
	if access := notes.upstream(t).Access; strings.Contains(access, ".") {
		t.Fatalf("the provider's token is %q, want an opaque one", access)
	}
	holds(t, `"sub":"alice","tenantId":"acme"`)(callRows(t, notes.URL, token, harness.Call{Name: "whoami"}))
	holds(t, "saved")(callRows(t, notes.URL, token, putNoteCall))

	if answer := app.ask(t, harness.NewBrowser(allowAs("bob")), notes.URL); answer.Has("code") || answer.Get("error") != "access_denied" {
		t.Errorf("bob's answer is %v, want access_denied and no code", answer)
	}
	if issued := notes.provider.Issued(); len(issued) != 2 {
		t.Errorf("the provider issued tokens %d times, want twice: it is the proxy that must refuse bob", len(issued))
	}
}
