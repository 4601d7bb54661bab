package interop

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// eachRemoteProtocol runs test with each value of mcp-remote's --protocol. With auto it speaks the newer version.
func eachRemoteProtocol(t *testing.T, test func(t *testing.T, protocol string)) {
	for _, protocol := range []string{"legacy", "auto"} {
		t.Run(protocol, func(t *testing.T) { test(t, protocol) })
	}
}

func TestMCPRemoteAtTheBuiltInServer(t *testing.T) {
	eachRemoteProtocol(t, func(t *testing.T, protocol string) {
		rows := startRows(t)
		remote := connectRemote(t, rows, rows.URL, protocol)
		holds(t, `"rows":[]`)(remote.call(listRowsCall))
		remote.wantGrant(1, "mcp")
		clientID := remote.Saved().ClientID()

		t.Log("step up")
		holds(t, "inserted")(remote.call(insertRowCall))
		remote.wantGrant(2, "mcp", "mcp:write")

		t.Log("sign in again after a revocation, with the first scope only")
		remote.revoke()
		holds(t, `"rows":[{"fruit":"quince"}]`)(remote.call(listRowsCall))
		remote.wantGrant(3, "mcp")
		if got := remote.Saved().ClientID(); got != clientID {
			t.Errorf("the client is now %s, want it to stay %s", got, clientID)
		}
	})
}

func TestMCPRemoteThroughTheProxy(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		eachRemoteProtocol(t, func(t *testing.T, protocol string) {
			notes := startProxied(t, example, harness.ProviderConfig{}, withJWTs...)
			remote := connectRemote(t, notes.Process, notes.URL+"?scope=notes:read", protocol)
			identity := `"clientId":"` + remote.Saved().ClientID() + `","scopes":["notes:read"],"sub":"alice","tenantId":"acme"`
			holds(t, identity)(remote.call(harness.Call{Name: "whoami"}))
			remote.wantGrant(1, "notes:read")

			t.Log("step up")
			holds(t, "saved")(remote.call(putNoteCall))
			remote.wantGrant(2, "notes:read", "notes:write")

			t.Log("sign in again after a revocation, with the first scope only")
			remote.revoke()
			holds(t, "ship it")(remote.call(getNoteCall))
			remote.wantGrant(3, "notes:read")
			holds(t, identity)(remote.call(harness.Call{Name: "whoami"}))
		})
	})
}

// remoteClient is a stdio client that reaches a server through mcp-remote, as alice.
type remoteClient struct {
	*harness.Remote

	t      *testing.T
	server *harness.Process
	peer   *peer
}

func connectRemote(t *testing.T, server *harness.Process, endpoint, protocol string) remoteClient {
	t.Helper()
	c := remoteClient{Remote: harness.NewRemote(t, endpoint, allowAs("alice"), "--protocol", protocol), t: t, server: server}
	command := c.Command()
	var err error
	c.Attend(func() { c.peer, err = dialSDK(t, target{command: command}, versions[0]) })
	if err != nil {
		t.Fatalf("connect: %v", err)
	}
	return c
}

func (c remoteClient) call(call harness.Call) (result any, err error) {
	c.t.Helper()
	c.Attend(func() { result, err = c.peer.call(call.Name, call.Arguments) })
	return result, err
}

// wantGrant checks how often the user has signed in, and the scopes of the saved token.
func (c remoteClient) wantGrant(signIns int, scopes ...string) {
	c.t.Helper()
	if got := c.Browser.SignIns; len(got) != signIns {
		c.t.Fatalf("sign-ins = %q, want %d", got, signIns)
	}
	got := strings.Fields(c.Saved().Token("scope"))
	slices.Sort(got)
	if !slices.Equal(got, scopes) {
		c.t.Errorf("scopes = %q, want %q", got, scopes)
	}
}

// revoke revokes the grant without telling mcp-remote.
func (c remoteClient) revoke() {
	c.t.Helper()
	saved := c.Saved()
	oauthApp{ID: saved.ClientID(), issuer: c.server.Base}.revoke(c.t, saved.Token("refresh_token"))
	wantStatus(c.t, c.server, saved.Token("access_token"), http.StatusUnauthorized)
}
