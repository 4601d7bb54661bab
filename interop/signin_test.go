package interop

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
	"github.com/mcpguard-go/mcpguard/interop/internal/harness"
)

const rowsPassword = "correct-horse-battery"

var (
	listRowsCall  = harness.Call{Name: "list_rows", Arguments: args{}}
	insertRowCall = harness.Call{Name: "insert_row", Arguments: args{"row": args{"fruit": "quince"}}}
)

// startRows runs the signin example, with alice's endpoint as its URL.
func startRows(t *testing.T) *harness.Process {
	t.Helper()
	rows := harness.Start(t, "signin", "SIGNIN_USERS=alice:"+rowsPassword+":acme,bob:"+rowsPassword+":globex")
	rows.URL = rows.Base + "/acme/mcp"
	return rows
}

// allowAs returns the form answers that log in as user and allow the scopes that the consent page has ticked.
func allowAs(user string) args {
	return args{"username": user, "password": rowsPassword, "decision": "allow"}
}

// writeRequests reports whether each sign-in asked for mcp:write.
func writeRequests(t *testing.T, outcome harness.Outcome) (asked []bool) {
	t.Helper()
	for _, start := range outcome.SignIns {
		parsed, err := url.Parse(start)
		if err != nil {
			t.Fatal(err)
		}
		asked = append(asked, slices.Contains(strings.Fields(parsed.Query().Get("scope")), "mcp:write"))
	}
	return asked
}

func TestBuiltInSignInFromTheURL(t *testing.T) {
	eachVisitor(t, func(t *testing.T, _, version string, run visitor) {
		outcome, err := run(t, harness.Visit{URL: startRows(t).URL, Version: version, Answers: allowAs("alice"), Calls: []harness.Call{listRowsCall}})
		holds(t, `"rows":[]`)(outcome.Results, err)
		if outcome.Version != version || !slices.Equal(writeRequests(t, outcome), []bool{false}) {
			t.Errorf("version = %s, sign-ins = %q; want %s and one to read", outcome.Version, outcome.SignIns, version)
		}
	})
}

func TestBuiltInStepUp(t *testing.T) {
	eachVisitor(t, func(t *testing.T, library, version string, run visitor) {
		outcome, err := run(t, harness.Visit{URL: startRows(t).URL, Version: version, Answers: allowAs("alice"),
			Calls: []harness.Call{listRowsCall, insertRowCall, listRowsCall}})
		want := []bool{false, true}
		switch {
		case library == "mcp-go":
			// It has no handling of insufficient_scope.
			fails(t, "mcp:write")(nil, err)
			want = want[:1]
		case library == "typescript" && version == versions[0]:
			// It answers a 403 by refreshing, which adds no scope, and then gives up.
			fails(t, "403 after trying upscoping")(nil, err)
			want = want[:1]
		default:
			holds(t, `"rows":[{"fruit":"quince"}]`)(outcome.Results, err)
		}
		if !slices.Equal(writeRequests(t, outcome), want) {
			t.Errorf("sign-ins = %q, want them to ask for write thus: %v", outcome.SignIns, want)
		}
	})
}

func TestScopeInTheURLIsGrantedAtTheFirstSignIn(t *testing.T) {
	eachVisitor(t, func(t *testing.T, library, version string, run visitor) {
		outcome, err := run(t, harness.Visit{URL: startRows(t).URL + "?scope=mcp:write", Version: version, Answers: allowAs("alice"),
			Calls: []harness.Call{insertRowCall, listRowsCall}})
		if library == "mcp-go" {
			// It ignores a challenge's scope, so its user must tick the box.
			fails(t, "needs mcp:write")(nil, err)
			return
		}
		holds(t, `"rows":[{"fruit":"quince"}]`)(outcome.Results, err)
		if len(outcome.SignIns) != 1 {
			t.Errorf("sign-ins = %q, want one", outcome.SignIns)
		}
	})
}

func TestUserCanGrantAScopeThatTheClientDidNotRequest(t *testing.T) {
	eachVisitor(t, func(t *testing.T, _, version string, run visitor) {
		answers := allowAs("alice")
		answers["scope"] = "mcp:write"
		outcome, err := run(t, harness.Visit{URL: startRows(t).URL, Version: version, Answers: answers, Calls: []harness.Call{insertRowCall, listRowsCall}})
		holds(t, `"rows":[{"fruit":"quince"}]`)(outcome.Results, err)
		if !slices.Equal(writeRequests(t, outcome), []bool{false}) {
			t.Errorf("sign-ins = %q, want one that did not ask for write", outcome.SignIns)
		}
	})
}

func TestTokenWorksAtItsOwnTenantOnly(t *testing.T) {
	rows := startRows(t)
	acme := rows.URL
	globex := rows.Base + "/globex/mcp"
	app := registerApp(t, rows, unopenedCallback, "none")
	aliceToken := app.redeem(t, app.authorize(t, harness.NewBrowser(allowAs("alice")), acme)).Access
	bobToken := app.redeem(t, app.authorize(t, harness.NewBrowser(allowAs("bob")), globex)).Access

	holds(t, "inserted")(callRows(t, acme, aliceToken, insertRowCall))
	holds(t, `"rows":[]`)(callRows(t, globex, bobToken, listRowsCall))
	for endpoint, token := range map[string]string{globex: aliceToken, acme: bobToken} {
		answer, err := mcpclient.Client{URL: endpoint, Token: token, V2026: true}.Call(t.Context(), mcp.MethodToolsCall, args{"name": "list_rows"})
		if err != nil {
			t.Fatal(err)
		}
		if answer.Status != http.StatusForbidden || !strings.Contains(string(answer.Body), "wrong_resource") {
			t.Errorf("%s answered %d %s, want 403 and wrong_resource", endpoint, answer.Status, answer.Body)
		}
	}
}
