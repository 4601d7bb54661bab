package doctor

import (
	"context"
	"fmt"
	"net/http"
	"strings"
)

// CheckCORS checks whether a browser would let a page at origin use the server. It records
// each obstacle as a finding with the given severity.
func (w *Walk) CheckCORS(ctx context.Context, origin string, severity Status) {
	if !w.Reached {
		return
	}
	before := len(w.Findings)
	stop := func(mend, cause string) {
		w.note(severity, "CORS", mend+" Only clients in a browser need this.", "a page at %s %s", origin, cause)
	}
	why := w.preflight(ctx, w.endpoint.String(), origin, "authorization", "content-type", "mcp-protocol-version", "mcp-session-id")
	if why != "" {
		stop("Answer preflights before authentication, and allow that origin and those headers: with mcpguard, list it in MCP_ALLOWED_ORIGINS.",
			"cannot call the server: "+why)
	} else if answer, err := w.listTools(ctx, "", http.Header{"Origin": {origin}}); err == nil && answer.Status == http.StatusUnauthorized {
		exposed := answer.Header.Values("Access-Control-Expose-Headers")
		exposesChallenge := lists(exposed, "www-authenticate") || lists(exposed, "*")
		if !allowsOrigin(answer.Header, origin) || !exposesChallenge {
			stop("Put the CORS headers on errors too, with WWW-Authenticate in Access-Control-Expose-Headers.", "cannot read the challenge")
		}
	}
	for _, location := range w.documents {
		_, header, _, err := w.send(ctx, http.MethodGet, location, http.Header{"Origin": {origin}})
		if err != nil || !allowsOrigin(header, origin) {
			stop("Serve it with Access-Control-Allow-Origin: *.", "cannot read "+location)
		}
	}
	for _, issuer := range w.Issuers {
		// A form post needs no preflight, so the token endpoint cannot be checked without
		// posting to it.
		if location := issuer.Text("registration_endpoint"); location != "" {
			if why := w.preflight(ctx, location, origin, "content-type"); why != "" {
				stop("Allow that origin at the issuer.", "cannot register: "+why)
			}
		}
	}
	if len(w.Findings) == before {
		w.pass("CORS", "a page at %s can call the server and read its metadata", origin)
	}
}

// preflight returns why a browser would not post those headers to location, or "".
func (w *Walk) preflight(ctx context.Context, location, origin string, names ...string) string {
	status, header, _, err := w.send(ctx, http.MethodOptions, location, http.Header{
		"Origin": {origin}, "Access-Control-Request-Method": {http.MethodPost}, "Access-Control-Request-Headers": {strings.Join(names, ",")},
	})
	switch {
	case err != nil:
		return err.Error()
	case status/100 != 2:
		return fmt.Sprintf("the preflight gets HTTP %d", status)
	case !allowsOrigin(header, origin):
		return "the preflight does not allow its origin"
	}
	allowed := header.Values("Access-Control-Allow-Headers")
	for _, name := range names {
		// In the Fetch standard, the wildcard does not stand for Authorization.
		if !lists(allowed, name) && (name == "authorization" || !lists(allowed, "*")) {
			return "the preflight does not allow the header " + name
		}
	}
	return ""
}

func allowsOrigin(header http.Header, origin string) bool {
	allowed := strings.Join(header.Values("Access-Control-Allow-Origin"), ",")
	return allowed == "*" || allowed == origin
}

func lists(values []string, name string) bool {
	for item := range strings.SplitSeq(strings.Join(values, ","), ",") {
		if strings.EqualFold(strings.TrimSpace(item), name) {
			return true
		}
	}
	return false
}
