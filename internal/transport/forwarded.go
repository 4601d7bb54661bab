package transport

import (
	"net/http"

	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/idp"
)

const (
	serverMetadataPath = "/.well-known/oauth-authorization-server"
	issuerAdvertised   = "authorization_response_iss_parameter_supported"
)

// Forwarding serves a provider's discovery document as this server's own.
//
// RFC 8414 section 3.3 has a client refuse a document whose issuer is not where
// it came from, so the copy names this server. The provider's own iss would
// then fail the check of RFC 9207. Clients are therefore sent to the copy only
// when it adds a registration endpoint and the provider announces no iss; the
// copy otherwise serves older clients, which look for it unasked.
type Forwarding struct {
	Discovery            *idp.Discovery
	RegistrationEndpoint string
}

func (f *Forwarding) serve(w http.ResponseWriter, r *http.Request, at *httpserver.Site) error {
	if !httpserver.Open(w, r, http.MethodGet, http.MethodHead) {
		return nil
	}
	metadata, err := f.Discovery.Get(r.Context())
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
	if document["issuer"] = origin + prefix; f.RegistrationEndpoint != "" {
		document["registration_endpoint"] = f.RegistrationEndpoint
	}
	httpserver.WriteJSON(w, http.StatusOK, document)
	return nil
}

// preferred reports whether clients should use the copy in place of the provider's document.
func (f *Forwarding) preferred(r *http.Request) bool {
	if f == nil || f.RegistrationEndpoint == "" {
		return false
	}
	metadata, err := f.Discovery.Get(r.Context())
	return err == nil && metadata.Text("registration_endpoint") != f.RegistrationEndpoint && !metadata.Flag(issuerAdvertised)
}
