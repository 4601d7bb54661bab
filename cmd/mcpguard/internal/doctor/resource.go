package doctor

import (
	"context"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
)

const (
	resourceMetadataPath = "/.well-known/oauth-protected-resource"
	maxIssuers           = 5
	causeNoIssuer        = "the resource metadata has no list of authorization_servers, so only a client that is handed a token can connect"
	mendPublicURL        = "With mcpguard, set MCP_PUBLIC_URL to the base URL that clients use."
)

// readResourceMetadata reads the protected resource metadata (RFC 9728), trying its
// locations in the order that the MCP specification gives.
func (w *Walk) readResourceMetadata(ctx context.Context, challenge Challenge) {
	const check = "resource metadata"
	root := httpclient.Origin(w.endpoint) + resourceMetadataPath
	locations := slices.Compact([]string{root + strings.TrimSuffix(w.endpoint.EscapedPath(), "/"), root})
	if named := challenge["resource_metadata"]; named != "" {
		locations = []string{named}
	}
	location, fields, err := w.firstDocument(ctx, locations)
	switch {
	case err != nil && challenge != nil:
		w.note(Fault, check, "Serve the document there, without asking for a token, and route that path to the server. "+mendPublicURL,
			"it cannot be read: %v", err)
		return
	case err != nil && w.Reached:
		w.note(Warning, check, "If the server is meant to be protected, turn its authentication on: with mcpguard, set MCP_AUTH_MODE.",
			"there is none, and no token is asked for, so authentication seems to be off")
		return
	case err != nil:
		return
	}
	w.pass(check, "found at %s", location)
	w.documents = append(w.documents, location)
	document := &idp.Metadata{Fields: fields}
	w.Scopes = strings.Fields(challenge["scope"])
	if len(w.Scopes) == 0 {
		w.Scopes = document.List("scopes_supported")
	}
	w.checkResource(document.Text("resource"), location == root)
	w.listedIssuers = document.List("authorization_servers")
	if len(w.listedIssuers) == 0 {
		w.note(Fault, "issuer",
			"List the issuer's URL there. With mcpguard, use oauth mode or the built-in authorization server; jwt mode has nowhere to sign in.",
			causeNoIssuer)
	}
	if len(w.listedIssuers) > maxIssuers {
		w.note(Warning, "issuer", "List the one that clients should use first.",
			"only the first %d of %d authorization servers are checked", maxIssuers, len(w.listedIssuers))
		w.listedIssuers = w.listedIssuers[:maxIssuers]
	}
}

func (w *Walk) checkResource(resource string, atRoot bool) {
	const check = "resource"
	endpoint := w.endpoint.String()
	useIt := "Give clients the URL exactly as the metadata has it, or change the metadata. " + mendPublicURL
	if !httpclient.URLCovers(resource, endpoint) {
		w.note(Fault, check, useIt+" MCP_SERVER_RESOURCE_IDENTIFIER, if set, must be the endpoint's URL.",
			"the metadata is for %.200q, not for %q, so clients must not use it", resource, endpoint)
		return
	}
	w.Resource = resource
	switch {
	case resource == endpoint, atRoot && strings.TrimSuffix(resource, "/") == httpclient.Origin(w.endpoint):
		w.pass(check, "%s agrees with the URL", resource)
	case httpclient.OnlySlashDiffers(resource, endpoint):
		w.note(Fault, check, useIt, "the resource %q differs from the URL only by a trailing slash, which strict clients refuse", resource)
	default:
		w.note(Warning, check, useIt, "the resource %.200q covers the URL but is not the same, which strict clients refuse", resource)
	}
}
