package transport

import (
	"cmp"
	"maps"
	"net/http"
	"strings"
)

const openIDPath = "/.well-known/openid-configuration"

// offerToRoutes lets the program's Routes serve their own OpenID document, and reports
// whether they did. A page, redirect or error from a catch-all handler does not count.
func (g *Gate) offerToRoutes(w http.ResponseWriter, r *http.Request) bool {
	if _, prefix := g.site.Base(r); g.config.Routes == nil || prefix != "" {
		return false
	}
	offered := &documentWriter{to: w, header: http.Header{}}
	g.config.Routes.ServeHTTP(offered, r)
	return offered.served
}

// documentWriter passes on an answer that is a document, and drops any other.
type documentWriter struct {
	to     http.ResponseWriter
	header http.Header
	status int

	decided, served bool
}

func (d *documentWriter) Header() http.Header { return d.header }

func (d *documentWriter) WriteHeader(status int) { d.status = status }

func (d *documentWriter) Write(body []byte) (int, error) {
	if !d.decided {
		d.decided = true
		isPage := strings.HasPrefix(cmp.Or(d.header.Get("Content-Type"), http.DetectContentType(body)), "text/html")
		d.served = cmp.Or(d.status, http.StatusOK) == http.StatusOK && !isPage
		if d.served {
			maps.Copy(d.to.Header(), d.header)
		}
	}
	if !d.served {
		return len(body), nil
	}
	return d.to.Write(body)
}
