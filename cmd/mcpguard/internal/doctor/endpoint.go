package doctor

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

// listTools sends tools/list, which unlike initialize creates no session.
func (w *Walk) listTools(ctx context.Context, token string, header http.Header) (*mcpclient.Answer, error) {
	client := mcpclient.Client{URL: w.endpoint.String(), Token: token, Header: header, HTTP: w.client}
	answer, err := client.Call(ctx, mcp.MethodToolsList, nil)
	if err == nil && answer.Status == http.StatusBadRequest {
		// The server may speak 2026-07-28 only, or need a session in the older version.
		client.V2026 = true
		if v2026, err := client.Call(ctx, mcp.MethodToolsList, nil); err == nil && v2026.Status != http.StatusBadRequest {
			return v2026, nil
		}
	}
	return answer, err
}

var asksForSession = regexp.MustCompile(`(?i)session|initiali[sz]`)

// passedAuth reports whether the request passed authentication and reached an MCP server.
// An error that asks for a session counts as passing.
func passedAuth(answer *mcpclient.Answer) bool {
	switch answer.Status {
	case http.StatusOK:
		return answer.Result != nil || answer.Error != nil
	case http.StatusBadRequest, http.StatusNotFound:
		return hasNoTools(answer) || !isHTML(answer) && asksForSession.Match(answer.Body)
	}
	return false
}

func hasNoTools(answer *mcpclient.Answer) bool {
	return answer.Error != nil && answer.Error.Code == mcp.METHOD_NOT_FOUND
}

func isHTML(answer *mcpclient.Answer) bool {
	return strings.HasPrefix(answer.Header.Get("Content-Type"), "text/html")
}

// Describe returns a response's status, followed by its error message if that is short and not HTML.
func Describe(answer *mcpclient.Answer) string {
	words := ParseChallenge(answer.Header)["error_description"]
	if words == "" && answer.Error != nil {
		words = answer.Error.Message
	}
	if words == "" && !isHTML(answer) {
		words = strings.TrimSpace(string(answer.Body))
	}
	if words == "" || len(words) > 300 {
		return fmt.Sprintf("HTTP %d", answer.Status)
	}
	return fmt.Sprintf("HTTP %d (%s)", answer.Status, words)
}

// probe makes a call without a token. The challenge is nil if none came.
func (w *Walk) probe(ctx context.Context) (_ Challenge, answered bool) {
	answer, err := w.listTools(ctx, "", nil)
	if err != nil {
		mend := "Start the server, or correct the URL's scheme, host and port. mcpguard serves HTTP only with MCP_TRANSPORT_TYPE=http."
		if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
			mend = "Give the server a certificate for this name, from an authority that clients trust."
		}
		w.note(Fault, "endpoint", mend, "there is no answer: %v", err)
		return nil, false
	}
	w.Reached = answer.Status == http.StatusUnauthorized || passedAuth(answer)
	switch status := answer.Status; {
	case status == http.StatusUnauthorized:
		return w.readChallenge(answer.Header), true
	case w.Reached:
		w.open = true
		w.pass("challenge", "the server answers a call that has no token")
	case status/100 == 3:
		w.note(Fault, "endpoint", "Give clients the final URL. If that is a login page, have the server answer 401 with a challenge instead.",
			"the URL redirects to %.200q, and clients drop the call or its token on the way", answer.Header.Get("Location"))
	case status == http.StatusForbidden:
		w.note(Fault, "endpoint",
			"Answer 401 to a call without a token. If the host's name is refused, set MCP_PUBLIC_URL to the URL that clients use.",
			"a call without a token gets %s, but only a 401 starts a sign-in", Describe(answer))
	case status == http.StatusTooManyRequests || status >= http.StatusInternalServerError:
		w.note(Fault, "endpoint", "Read the logs of the server and of any proxy before it.", "the server is in trouble: %s", Describe(answer))
	default:
		w.note(Fault, "endpoint", "Give the URL of the Streamable HTTP endpoint, which often ends in /mcp.",
			"the answer is not an MCP server's: %s", Describe(answer))
	}
	return nil, true
}

func (w *Walk) readChallenge(header http.Header) Challenge {
	const mend = `Send WWW-Authenticate: Bearer resource_metadata="URL" with each 401, and check that no proxy drops or renames it.`
	challenge := ParseChallenge(header)
	switch {
	case challenge == nil:
		w.note(Fault, "challenge", mend, "the 401 has no Bearer challenge")
		return Challenge{}
	case challenge["resource_metadata"] == "":
		w.note(Warning, "challenge", mend, "the challenge has no resource_metadata, so clients must try the well-known paths")
	default:
		w.pass("challenge", "a call without a token gets 401 and the metadata's URL")
	}
	return challenge
}
