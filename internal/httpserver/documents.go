package httpserver

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/rs/cors"
)

// Any page may call these routes: they take no cookie, so it learns nothing that it could not fetch itself.
var anyOrigin = cors.New(cors.Options{
	AllowedMethods: []string{http.MethodGet, http.MethodHead, http.MethodPost},
	AllowedHeaders: []string{"*"},
	ExposedHeaders: []string{"WWW-Authenticate", "Retry-After"},
	MaxAge:         600,
})

// Open applies CORS for any origin and reports whether r uses one of methods.
// If it does not, Open has answered.
func Open(w http.ResponseWriter, r *http.Request, methods ...string) bool {
	anyOrigin.HandlerFunc(w, r)
	switch {
	case slices.Contains(methods, r.Method):
		return true
	case r.Method != http.MethodOptions:
		w.Header().Set("Allow", strings.Join(methods, ", "))
		w.WriteHeader(http.StatusMethodNotAllowed)
	case r.Header.Get("Access-Control-Request-Method") == "":
		w.WriteHeader(http.StatusNoContent)
	}
	return false
}

// ServeDocument answers a GET from anyone with document.
func ServeDocument(w http.ResponseWriter, r *http.Request, status int, document any) {
	if Open(w, r, http.MethodGet, http.MethodHead) {
		WriteJSON(w, status, document)
	}
}

// WriteJSON answers with document, which caches must not keep.
func WriteJSON(w http.ResponseWriter, status int, document any) {
	header := w.Header()
	header.Set("Content-Type", "application/json")
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(document) // A client that has gone needs no answer.
}
