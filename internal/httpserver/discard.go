package httpserver

import "net/http"

// Discard is a ResponseWriter that drops its response.
type Discard struct{}

// Header returns a header that is never sent.
func (Discard) Header() http.Header { return http.Header{} }

// WriteHeader does nothing.
func (Discard) WriteHeader(int) {}

func (Discard) Write(p []byte) (int, error) { return len(p), nil }
