//go:build unix

package interop

import (
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestReplicasShareNotesAndSessions(t *testing.T) {
	eachSharedStore(t, func(t *testing.T, store string) {
		eachExample(t, func(t *testing.T, example string) {
			issuer := guardtest.NewIssuer(t)
			relay := harness.StartRelay(t)
			startReplicas(t, relay, example, store, trusting(issuer)...)
			endpoint := relay.URL + "/mcp"
			token := issuer.Token(editor)

			eachClient(t, func(t *testing.T, dial func(target) (*peer, error)) {
				p := mustDial(t, dial, target{url: endpoint, token: token})
				useNotes(t, p)
				holds(t, "deleted")(p.call("note_delete", args{"key": "plan"}))
				holds(t, "not found")(p.call("note_get", args{"key": "plan"}))
			})

			t.Run("only its owner can end a session", func(t *testing.T) {
				owner := bearerAt(endpoint, token)
				owner.V2026 = false
				owner.Session = openSession(t, owner)
				other := owner
				other.Token = issuer.Token(guardtest.Caller{Tenant: editor.Tenant, Subject: "other"})
				for range 2 {
					if answer, err := other.Send(t.Context(), http.MethodDelete, nil); err != nil || answer.Status != http.StatusBadRequest {
						t.Fatalf("another's DELETE: %+v, %v; want 400, as with no session", answer, err)
					}
				}
				wantOnBoth(t, owner, http.StatusOK, "whoami", args{})
				if answer, err := owner.Send(t.Context(), http.MethodDelete, nil); err != nil || answer.Status >= http.StatusMultipleChoices {
					t.Fatalf("DELETE: %+v, %v", answer, err)
				}
				wantOnBoth(t, owner, http.StatusNotFound, "whoami", args{})
			})
		})
	})
}

func TestReplicasShareAppKeys(t *testing.T) {
	eachSharedStore(t, func(t *testing.T, store string) {
		issuer := guardtest.NewIssuer(t)
		relay := harness.StartRelay(t)
		startReplicas(t, relay, "platform", store, trusting(issuer)...)
		admin := bearerAt(relay.URL+"/mcp", issuer.Token(appAdmin))
		key := bearerAt(admin.URL, newAppKey(t, admin, "crm"))
		wantOnBoth(t, key, http.StatusOK, "list_apis", args{"app": "crm"})
		// Deleting an app revokes its keys.
		holds(t, "deleted")(toolText(t.Context(), admin, "manage_app", args{"app": "crm", "action": "delete"}))
		wantOnBoth(t, key, http.StatusUnauthorized, "list_apis", args{"app": "crm"})
	})
}

func TestReplicasKeepTenantsApart(t *testing.T) {
	const tenants, notesEach = 50, 8
	eachSharedStore(t, func(t *testing.T, store string) {
		eachExample(t, func(t *testing.T, example string) {
			issuer := guardtest.NewIssuer(t)
			relay := harness.StartRelay(t)
			startReplicas(t, relay, example, store, trusting(issuer)...)
			var written, done sync.WaitGroup
			written.Add(tenants)
			for i := range tenants {
				// All tenants use the same subject and keys, and the name of tenant 1 is a prefix of that of tenant 10.
				tenant := fmt.Sprint(example, i)
				c := bearerAt(relay.URL+"/mcp", issuer.Token(guardtest.Caller{Tenant: tenant, Scopes: editor.Scopes}))
				done.Go(func() {
					want := map[string]string{"only-" + tenant: tenant}
					for n := range notesEach {
						want[fmt.Sprint("note-", n)] = fmt.Sprint(tenant, " wrote ", n)
					}
					for key, text := range want {
						if _, err := toolText(t.Context(), c, "note_put", args{"key": key, "text": text}); err != nil {
							t.Errorf("%s: %v", tenant, err)
						}
						if got, err := toolText(t.Context(), c, "note_get", args{"key": key}); got != text {
							t.Errorf("%s read %q, %v; want %q", tenant, got, err, text)
						}
					}
					written.Done()
					written.Wait()
					fails(t, "not found")(toolText(t.Context(), c, "note_get", args{"key": fmt.Sprint("only-", example, (i+1)%tenants)}))
					if got, err := storedNotes(t.Context(), c, 4); !maps.Equal(got, want) {
						t.Errorf("%s lists %v, %v; want %v", tenant, got, err, want)
					}
				})
			}
			done.Wait()
		})
	})
}

// An app's grants are one record, so each grant_access is an Update of the same key.
func TestReplicasLoseNoUpdate(t *testing.T) {
	const writers, grantsEach = 8, 25
	eachSharedStore(t, func(t *testing.T, store string) {
		issuer := guardtest.NewIssuer(t)
		relay := harness.StartRelay(t)
		replicas := startReplicas(t, relay, "platform", store, trusting(issuer)...)
		token := issuer.Token(appAdmin)
		holds(t, "crm")(toolText(t.Context(), bearerAt(replicas[0].URL, token), "create_app", args{"app": "crm"}))
		var done sync.WaitGroup
		for writer := range writers {
			done.Go(func() {
				for n := range grantsEach {
					grant := args{"app": "crm", "user": fmt.Sprint("user", writer*grantsEach+n), "scopes": []string{"read"}}
					if _, err := toolText(t.Context(), bearerAt(replicas[writer%2].URL, token), "grant_access", grant); err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		done.Wait()
		for n := range writers * grantsEach {
			user := guardtest.Caller{Tenant: appAdmin.Tenant, Subject: fmt.Sprint("user", n), Scopes: []string{"read"}}
			if apps, err := toolText(t.Context(), bearerAt(relay.URL+"/mcp", issuer.Token(user)), "list_apps", args{}); !strings.Contains(apps, "crm") {
				t.Errorf("%s's grant is lost: %s, %v", user.Subject, apps, err)
			}
		}
	})
}
