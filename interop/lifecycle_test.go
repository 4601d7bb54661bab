package interop

import (
	"io"
	"net/http"
	"syscall"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

func TestNotesSurviveACrash(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		dial := func(to target) (*peer, error) { return dialMCPGo(t, to, mcp.ProtocolVersion20260728) }
		notes := harness.Start(t, example)
		before := printedTarget(t, notes)
		holds(t, "saved")(mustDial(t, dial, before).call("note_put", args{"key": "plan", "text": "ship it"}))

		notes.Restart()
		holds(t, `"text":"ship it"`)(mustDial(t, dial, printedTarget(t, notes)).call("note_get", args{"key": "plan"}))
		// The old token is refused, since each start makes a new secret.
		fails(t, "authoriz")(dial(before))
	})
}

func TestSIGTERMEndsAnOpenStreamAndExitsCleanly(t *testing.T) {
	eachExample(t, func(t *testing.T, example string) {
		for _, version := range versions {
			t.Run(version, func(t *testing.T) {
				notes, issuer := startExample(t, example)
				c := mcpclient.Client{URL: notes.URL, Token: issuer.Token(editor), V2026: version == mcp.ProtocolVersion20260728}
				verb := http.MethodGet
				var body []byte
				if c.V2026 {
					var err error
					verb = http.MethodPost
					body, err = c.Body(mcp.MethodSubscriptionsListen, args{"notifications": args{"resourceSubscriptions": []string{"notes://plan"}}})
					if err != nil {
						t.Fatal(err)
					}
				} else {
					c.Session = openSession(t, c)
				}
				stream, err := c.Open(t.Context(), verb, body)
				if err != nil {
					t.Fatal(err)
				}
				defer stream.Body.Close()
				if kind := stream.Header.Get("Content-Type"); stream.StatusCode != http.StatusOK || kind != "text/event-stream" {
					t.Fatalf("no stream: %s, %s", stream.Status, kind)
				}

				// The exit status is 1 if the stream delays the shutdown until its deadline.
				if err := notes.Stop(syscall.SIGTERM); err != nil {
					t.Errorf("exit: %v", err)
				}
				if _, err := io.Copy(io.Discard, stream.Body); err != nil {
					t.Errorf("the stream was cut, not ended: %v", err)
				}
			})
		}
	})
}

func openSession(tb testing.TB, c mcpclient.Client) string {
	tb.Helper()
	answer, err := c.Call(tb.Context(), mcp.MethodInitialize, args{
		"protocolVersion": mcp.ProtocolVersion20251125, "capabilities": args{}, "clientInfo": args{"name": "interop", "version": "1"},
	})
	if err != nil {
		tb.Fatal(err)
	}
	id := answer.Header.Get(mcp.HeaderSessionID)
	if id == "" {
		tb.Fatalf("no session: %d %s", answer.Status, answer.Body)
	}
	return id
}
