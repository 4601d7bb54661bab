package interop

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/guardtest"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

// TestExamplesGiveTheSameAnswers sends examples/notes and examples/sdk the same requests, in order.
func TestExamplesGiveTheSameAnswers(t *testing.T) {
	issuer := guardtest.NewIssuer(t)
	allScopes := []string{"notes:read", "notes:write", "tool:echo:read", "team:blue:write"}
	tokens := map[string]string{
		"owner":        issuer.Token(guardtest.Caller{Tenant: "acme", Scopes: allScopes}),
		"other tenant": issuer.Token(guardtest.Caller{Tenant: "globex", Scopes: allScopes}),
		"no scopes":    issuer.Token(guardtest.Caller{Tenant: "acme"}),
		"no tenant":    issuer.Token(guardtest.Caller{Scopes: allScopes}),
		"bad token":    "not-a-token",
		"no token":     "",
	}
	for _, version := range versions {
		t.Run(version, func(t *testing.T) {
			notes := harness.Start(t, "notes", trusting(issuer)...)
			sdk := harness.Start(t, "sdk", trusting(issuer)...)
			compare := func(caller string, requests []request) {
				toNotes := connectRaw(t, notes, tokens[caller], version)
				toSDK := connectRaw(t, sdk, tokens[caller], version)
				for id, r := range requests {
					t.Run(caller+"/"+r.name, func(t *testing.T) {
						fromNotes := r.send(t, toNotes, id)
						fromSDK := r.send(t, toSDK, id)
						if slices.Contains(answeredByEachSDK, r.name) || version != mcp.ProtocolVersion20260728 && r.method == mcp.MethodSubscriptionsListen {
							fromNotes, fromSDK = accessPart(fromNotes), accessPart(fromSDK)
						}
						for _, difference := range differences("", fromNotes, fromSDK) {
							t.Error(difference)
						}
						// Two servers that refused everything would also agree.
						if r.valid && caller == "owner" && fromNotes["result"] == nil && fromNotes["method"] != "notifications/subscriptions/acknowledged" {
							t.Errorf("notes answered %v, want success", fromNotes)
						}
					})
				}
			}
			compare("owner", slices.Concat(validRequests(version), unusualRequests(), unusualArguments()))
			for _, caller := range []string{"other tenant", "no scopes", "no tenant", "bad token", "no token"} {
				compare(caller, slices.Concat(validRequests(version), unusualRequests()))
			}
		})
	}
}

// answeredByEachSDK names the malformed requests that never reach the examples' handlers. The SDKs
// answer them differently, as they do subscriptions/listen before 2026-07-28, so only access is compared.
var answeredByEachSDK = []string{
	"call without a name", "list tasks", "prompt with a number", "complete without an argument", "subscribe without a URI",
	"read an unknown URI", "read a malformed URI", "read without a URI",
}

// accessPart returns an answer that has a challenge whole, and nothing of any other.
func accessPart(answer args) args {
	if answer["challenge"] == "" {
		return nil
	}
	return answer
}

// connectRaw opens a session if version has sessions and token is a JWT.
func connectRaw(t *testing.T, server *harness.Process, token, version string) mcpclient.Client {
	t.Helper()
	c := bearerAt(server.URL, token)
	c.V2026 = version == mcp.ProtocolVersion20260728
	if c.V2026 || !strings.Contains(token, ".") {
		return c
	}
	c.Session = openSession(t, c)
	answer, err := c.Send(t.Context(), http.MethodPost, []byte(`{"jsonrpc":"2.0","method":"notifications/initialized"}`))
	if err != nil || answer.Status != http.StatusAccepted {
		t.Fatalf("initialized: %+v, %v", answer, err)
	}
	return c
}

// send returns the first message of the answer, with the HTTP status and the challenge added.
// It leaves out an error's wording and a list's metadata.
func (r request) send(t *testing.T, c mcpclient.Client, id int) args {
	t.Helper()
	body, err := c.Body(r.method, r.params)
	if err != nil {
		t.Fatal(err)
	}
	// A closed subscription may still be running in the session, so no ID is used twice.
	body = bytes.Replace(body, []byte(`"id":1`), fmt.Appendf(nil, `"id":"request-%d"`, id), 1)
	if name, ok := r.params["name"].(string); ok && c.V2026 {
		// The client would omit this header if the parameters were malformed.
		c.Header = http.Header{"Mcp-Name": {name}}
	}
	response, err := c.Open(t.Context(), http.MethodPost, body)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := firstMessage(response)
	if err != nil {
		t.Fatal(err)
	}
	var answer args
	if json.Unmarshal(text, &answer) != nil {
		answer = args{"body that is not JSON": string(text)}
	}
	answer["status"] = response.StatusCode
	answer["challenge"] = strings.ReplaceAll(response.Header.Get("WWW-Authenticate"), response.Request.URL.Host, "HOST")
	if failure, ok := answer["error"].(args); ok {
		delete(failure, "message")
	}
	result, _ := answer["result"].(args)
	if !c.V2026 {
		// The official SDK sends these in every version, though only 2026-07-28 has them.
		delete(result, "cacheScope")
		delete(result, "ttlMs")
	}
	if strings.HasSuffix(string(r.method), "/list") {
		dropListMetadata(result)
	}
	return answer
}

// dropListMetadata removes the tools' annotations, which each SDK fills in
// with its own defaults. Of an input schema, it keeps the arguments' names and which are required.
func dropListMetadata(list args) {
	tools, _ := list["tools"].([]any)
	for _, item := range tools {
		tool := item.(args)
		schema, _ := tool["inputSchema"].(args)
		properties, _ := schema["properties"].(args)
		required, _ := schema["required"].([]any)
		tool["inputSchema"] = fmt.Sprint(slices.Sorted(maps.Keys(properties)), required)
		delete(tool, "annotations")
	}
}

// firstMessage does not read an event stream to its end, since a subscription's stream stays open.
func firstMessage(response *http.Response) ([]byte, error) {
	if !strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		return io.ReadAll(response.Body)
	}
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if data, ok := strings.CutPrefix(lines.Text(), "data:"); ok && strings.TrimSpace(data) != "" {
			return []byte(data), nil
		}
	}
	return nil, errors.New("the event stream ended without a message")
}

// differences describes each place where two decoded JSON values differ.
func differences(path string, notes, sdk any) (found []string) {
	if reflect.DeepEqual(notes, sdk) {
		return nil
	}
	notesObject, _ := notes.(args)
	sdkObject, _ := sdk.(args)
	if notesObject != nil && sdkObject != nil {
		both := maps.Clone(notesObject)
		maps.Copy(both, sdkObject)
		for _, key := range slices.Sorted(maps.Keys(both)) {
			found = append(found, differences(path+"."+key, notesObject[key], sdkObject[key])...)
		}
	}
	if found != nil {
		return found
	}
	notesText, _ := json.Marshal(notes) // Both values were decoded from JSON.
	sdkText, _ := json.Marshal(sdk)
	return []string{fmt.Sprintf("%s: notes has %s, sdk has %s", path, notesText, sdkText)}
}
