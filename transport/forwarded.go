package transport

import (
	"net/http"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/idp"
)

const (
	serverMetadataPath = "/.well-known/oauth-authorization-server"
	issuerAdvertised   = "authorization_response_iss_parameter_supported"
)

// forwarding serves a provider's discovery document as this server's own.
//
// A client refuses a document whose issuer is not where it came from (RFC 8414
// section 3.3), so the copy names this server as the issuer. The provider's own
// iss parameter would then fail the check of RFC 9207. Clients are therefore sent
// to the copy only if it adds a registration endpoint and the provider announces
// no iss. Otherwise it serves only older clients, which look for it by themselves.
type forwarding struct {
	discovery            *idp.Discovery
	registrationEndpoint string
}

func newForwarding(provider *auth.OAuthConfig) *forwarding {
	if provider == nil {
		return nil
	}
	return &forwarding{idp.NewDiscovery(httpclient.New(provider.HTTPClient), provider.Issuer), provider.RegistrationEndpoint}
}

func (f *forwarding) serve(w http.ResponseWriter, r *http.Request, at *httpserver.Site) error {
	if !httpserver.Open(w, r, http.MethodGet, http.MethodHead) {
		return nil
	}
	metadata, err := f.discovery.Get(r.Context())
	if err != nil {
		w.Header().Set("Retry-After", retryAfter)
		httpserver.WriteJSON(w, http.StatusServiceUnavailable, map[string]string{"error": "temporarily_unavailable"})
		return err
	}
	document := map[string]any{}
	for name, value := range metadata.Fields {
		// A signed copy of the original would contradict this one.
		if name != issuerAdvertised && name != "signed_metadata" && string(value) != "null" {
			document[name] = value
		}
	}
	origin, prefix := at.Base(r)
	document["issuer"] = origin + prefix
	if f.registrationEndpoint != "" {
		document["registration_endpoint"] = f.registrationEndpoint
	}
	httpserver.WriteJSON(w, http.StatusOK, document)
	return nil
}

// preferred reports whether clients should use the copy in place of the provider's document.
func (f *forwarding) preferred(r *http.Request) bool {
	if f == nil || f.registrationEndpoint == "" {
		return false
	}
	metadata, err := f.discovery.Get(r.Context())
	return err == nil && metadata.Text("registration_endpoint") != f.registrationEndpoint && !metadata.Flag(issuerAdvertised)
}
