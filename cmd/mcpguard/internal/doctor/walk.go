// Package doctor runs OAuth discovery against an MCP server as a client would, and
// explains what would stop a client from connecting. Its requests change nothing on the
// server.
package doctor

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

// Status is the result of a check.
type Status string

// A Fault stops at least some clients that follow the specification. A Warning might.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Fault   Status = "fault"
)

// Finding is the outcome of one check.
type Finding struct {
	Check  string `json:"check"`
	Status Status `json:"status"`
	Cause  string `json:"cause"`
	Mend   string `json:"mend,omitempty"`
}

// Issuer is an authorization server whose metadata has the expected issuer.
type Issuer struct {
	URL string
	*idp.Metadata
	// CanSignIn means that the code flow, with PKCE, is safe to start.
	CanSignIn bool

	keys jose.KeySet
}

// Walk holds the results of running discovery against one server.
type Walk struct {
	Findings []Finding
	// Reached is true once something that may be an MCP server has answered.
	Reached bool
	// Resource is the resource identifier to request a token for. It is empty unless it
	// covers the server's URL.
	Resource string
	// Scopes are what the server tells clients to ask for.
	Scopes  []string
	Issuers []*Issuer

	client   *http.Client
	endpoint *url.URL
	// open is true if the server did not refuse a call without a token.
	open bool
	// listedIssuers is the authorization_servers list of the resource metadata. documents
	// holds the metadata URLs that were fetched successfully.
	listedIssuers, documents []string
}

// New prepares a walk of the server at endpoint.
func New(endpoint *url.URL) *Walk {
	w := &Walk{endpoint: endpoint}
	w.client = w.newClient()
	return w
}

// FromServer follows the challenge to the resource metadata, and that to the issuers.
func (w *Walk) FromServer(ctx context.Context) {
	if _, err := httpclient.ParseSecureURL(w.endpoint.String()); err != nil {
		w.note(Fault, "endpoint", "Put a TLS proxy in front of the server, and use its https URL.",
			"the URL is plain http beyond loopback, where a token could be read on the way")
	}
	challenge, answered := w.probe(ctx)
	if !answered {
		return
	}
	w.readResourceMetadata(ctx, challenge)
	for _, issuer := range w.listedIssuers {
		w.FromIssuer(ctx, issuer)
	}
}

// Faults returns the findings that are faults.
func (w *Walk) Faults() []Finding {
	return slices.DeleteFunc(slices.Clone(w.Findings), func(f Finding) bool { return f.Status != Fault })
}

func (w *Walk) note(status Status, check, mend, cause string, args ...any) {
	w.Findings = append(w.Findings, Finding{check, status, fmt.Sprintf(cause, args...), mend})
}

func (w *Walk) pass(check, cause string, args ...any) { w.note(OK, check, "", cause, args...) }
