package httpserver

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/rs/cors"
)

// anyOrigin lets any web page call these routes. They use no cookies, so a page learns
// nothing that it could not fetch without the user's browser.
var anyOrigin = cors.New(cors.Options{
	AllowedMethods: []string{http.MethodGet, http.MethodHead, http.MethodPost},
	AllowedHeaders: []string{"*"},
	ExposedHeaders: []string{"WWW-Authenticate", "Retry-After"},
	MaxAge:         600,
})

// Open sets CORS headers that allow any origin, and reports whether r uses one of methods.
// If it returns false, it has already written the response.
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

// ServeDocument serves document as JSON to a GET or HEAD request from any origin.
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
