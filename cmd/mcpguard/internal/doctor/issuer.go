package doctor

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

const mendProxy = "mcpguard's OAuth proxy (OAUTH_UPSTREAM_CLIENT_ID and OAUTH_UPSTREAM_CLIENT_SECRET)"

// FromIssuer reads and checks an authorization server's metadata, and adds the server to
// Issuers if the metadata's issuer equals name.
func (w *Walk) FromIssuer(ctx context.Context, name string) {
	const mendName = "Name the issuer exactly as its own metadata does, in authorization_servers: with mcpguard, in OAUTH_ISSUER_URL."
	parsed, err := httpclient.ParseURL(name)
	if err == nil {
		err = w.mayFollow(name)
	}
	if err != nil {
		w.note(Fault, "issuer", mendName, "the issuer %.200q %v", name, err)
		return
	}
	location, fields, err := w.firstDocument(ctx, idp.MetadataURLs(parsed))
	if err != nil {
		w.note(Fault, "issuer metadata", "Check that the issuer is up, and that authorization_servers has its URL and not one of its endpoints.",
			"it cannot be read: %v", err)
		return
	}
	w.pass("issuer metadata", "found at %s", location)
	w.documents = append(w.documents, location)
	issuer := &Issuer{URL: name, Metadata: &idp.Metadata{Fields: fields}}
	switch own := issuer.Text("issuer"); {
	case own == "":
		w.note(Fault, "issuer", "Have the issuer put its URL there.",
			"the metadata of %.200s has no issuer field, so clients must not use it", name)
	case httpclient.OnlySlashDiffers(own, name):
		w.note(Fault, "issuer", mendName, "the issuer differs only by a trailing slash: it is named %q, and calls itself %q", name, own)
	case own != name:
		w.note(Fault, "issuer", mendName, "the issuer is named %.200q, but calls itself %.200q, so clients must not use it", name, own)
	default:
		w.pass("issuer", "%s agrees with its metadata", name)
		w.Issuers = append(w.Issuers, issuer)
	}
	flow := w.checkFlow(ctx, issuer)
	pkce := w.checkPKCE(issuer)
	issuer.CanSignIn = flow && pkce
	w.checkRegistration(issuer)
}

func (w *Walk) checkFlow(ctx context.Context, issuer *Issuer) bool {
	const check = "code flow"
	for _, field := range []string{"authorization_endpoint", "token_endpoint", "registration_endpoint", "revocation_endpoint"} {
		location := issuer.Text(field)
		if location == "" && (field == "registration_endpoint" || field == "revocation_endpoint") {
			continue
		}
		if err := w.mayFollow(location); err != nil {
			w.note(Fault, check, "Have the issuer publish its public https URLs.", "%s %.200q %v", field, location, err)
			return false
		}
	}
	grants := issuer.List("grant_types_supported")
	offersCode := slices.Contains(issuer.List("response_types_supported"), "code")
	offersGrant := grants == nil || slices.Contains(grants, "authorization_code")
	if !offersCode || !offersGrant {
		w.note(Fault, check, "Turn the authorization code grant on at the issuer.",
			"the metadata does not offer the response type code and the grant authorization_code")
		return false
	}
	// Check only a page on the server's own origin, because some providers answer 404 to
	// an unknown client.
	if page := issuer.Text("authorization_endpoint"); httpclient.URLCovers(httpclient.Origin(w.endpoint), page) {
		if status, _, _, _ := w.send(ctx, http.MethodGet, page, http.Header{}); status == http.StatusNotFound {
			w.note(Fault, check, "Route that path to the authorization server. Under a prefix, mcpguard needs the prefix in MCP_PUBLIC_URL.",
				"%.200s answers 404", page)
			return true // The user may still try it.
		}
	}
	w.pass(check, "users sign in at %.200s", issuer.Text("authorization_endpoint"))
	return true
}

func (w *Walk) checkPKCE(issuer *Issuer) bool {
	offered := slices.Contains(issuer.List("code_challenge_methods_supported"), "S256")
	if offered {
		w.pass("PKCE", "S256 is offered")
	} else {
		w.note(Fault, "PKCE", "Turn PKCE on at the issuer, or put "+mendProxy+" before it.",
			"code_challenge_methods_supported lacks S256, so clients must refuse to sign in")
	}
	return offered
}

func (w *Walk) checkRegistration(issuer *Issuer) {
	const check = "registration"
	usable := func(method string) bool { return method == "none" || strings.HasPrefix(method, "client_secret_") }
	if methods := issuer.List("token_endpoint_auth_methods_supported"); methods != nil && !slices.ContainsFunc(methods, usable) {
		w.note(Warning, check, "Allow public clients at the issuer.",
			"the token endpoint takes %.200q only, and most MCP clients have no key of their own", methods)
	}
	dynamic := issuer.Text("registration_endpoint") != ""
	documents := issuer.Flag("client_id_metadata_document_supported")
	switch {
	case dynamic && documents:
		w.pass(check, "dynamic registration and client ID metadata documents are offered")
	case dynamic:
		w.pass(check, "dynamic registration is offered")
	case documents:
		w.pass(check, "client ID metadata documents are offered; a client without one needs a client ID")
	default:
		w.note(Fault, check, "Turn either on at the issuer, put "+mendProxy+" before it, or register each client and give it its ID.",
			"the issuer offers neither dynamic registration nor client ID metadata documents, so only a client that is handed a client ID can sign in")
	}
}

// CheckKeys reads the key set of each issuer.
func (w *Walk) CheckKeys(ctx context.Context) {
	for _, issuer := range w.Issuers {
		location := issuer.Text("jwks_uri")
		if location == "" {
			w.pass("keys", "%s publishes none, as is usual for opaque tokens", issuer.URL)
			continue
		}
		body, _, err := w.document(ctx, location)
		if err == nil {
			issuer.keys, err = jose.ParseKeySet(body)
		}
		switch {
		case err != nil:
			w.note(Fault, "keys", "Have the issuer serve its key set at jwks_uri. With mcpguard, OAUTH_JWKS_URI names another place.",
				"they cannot be read: %v", err)
		case len(issuer.keys) == 0:
			w.note(Fault, "keys", "Have the issuer sign with an RSA key of 2048 bits or more, or with an EC or Ed25519 key.",
				"%s holds no usable signing key", location)
		default:
			w.pass("keys", "%d usable at %s", len(issuer.keys), location)
		}
	}
}
