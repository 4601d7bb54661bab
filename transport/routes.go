package transport

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// wildcard matches {name} and {name...} in a pattern of http.ServeMux.
var wildcard = regexp.MustCompile(`\{([\pL\pN_]+)(?:\.\.\.)?\}`)

type routeKey struct{}

// Protect puts a plain HTTP handler behind the gate. The Policy gets a Message
// of the Kind "route" with this name, whose arguments are the path's wildcards.
func (g *Gate) Protect(name string, handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r = g.site.FromClient(r)
		if answeredPreflight(g.routeCORS, w, r) {
			return
		}
		x := g.begin(w, r)
		x.call.Message = Message{Method: "http/" + r.Method, Kind: rpc.Route, Name: name, Arguments: pathArguments(r)}
		x.setRouteEndpoint()
		if x.admitRoute() {
			x.serveRoute(handler)
		}
	})
}

func pathArguments(r *http.Request) []byte {
	arguments := map[string]string{}
	for _, match := range wildcard.FindAllStringSubmatch(r.Pattern, -1) {
		value := r.PathValue(match[1])
		if !utf8.ValidString(value) {
			// JSON would replace the invalid bytes, and a rule would see another value than the handler.
			return rpc.NotAnObject
		}
		arguments[match[1]] = value
	}
	return rpc.EncodeArguments(arguments)
}

// setRouteEndpoint finds the endpoint that a route belongs to. A route with none of the endpoint's wildcards
// belongs to none. One with only some gets a path that is no endpoint's, and is therefore refused.
func (x *exchange) setRouteEndpoint() {
	pattern := x.gate.site.Endpoint
	belongs := !pattern.Varies()
	path := wildcard.ReplaceAllStringFunc(pattern.String(), func(segment string) string {
		name := segment[1 : len(segment)-1]
		value := x.request.PathValue(name)
		belongs = belongs || value != "" || strings.Contains(x.request.Pattern, "{"+name+"...}")
		if strings.Contains(value, "/") {
			return "" // It would shift the other values in the path.
		}
		return value
	})
	if belongs {
		x.setEndpoint(path)
	}
}

// admitRoute reports whether the route's handler may run. If not, it has answered.
func (x *exchange) admitRoute() bool {
	defer x.containPanic()
	config := &x.gate.config
	refusal := x.gate.checkSite(x.request)
	if refusal == nil && x.request.ContentLength > config.MaxBodyBytes {
		refusal = bodyTooLarge(config.MaxBodyBytes)
	}
	if refusal == nil {
		refusal = x.authenticate()
	}
	if refusal != nil {
		x.refuse(refusal)
		return false
	}
	_, refusal = config.Policy.Admit(x.ctx, &x.call.Message)
	if refusal != nil {
		x.response.refuse(refusal)
	}
	return refusal == nil
}

func (x *exchange) serveRoute(handler http.Handler) {
	w := x.response.w
	defer func() {
		// The response may have begun, so the connection is aborted, as net/http would do.
		// Its own log line could hold the token.
		if value := recover(); value != nil {
			if err, _ := value.(error); !errors.Is(err, http.ErrAbortHandler) {
				x.logPanic(value)
			}
			panic(http.ErrAbortHandler)
		}
	}()
	ctx, end := context.WithCancelCause(context.WithValue(x.ctx, routeKey{}, x))
	defer end(nil)
	stream := &routeWriter{ResponseWriter: w, exchange: x, ctx: ctx, end: end}
	defer stream.close()
	r := x.request.WithContext(ctx)
	r.Header = x.headerWithoutCredentials()
	r.Body = http.MaxBytesReader(w, r.Body, x.gate.config.MaxBodyBytes)
	handler.ServeHTTP(stream, r)
}

// WriteError answers a request to a protected route with err, such as one from
// scopes.Check or state.For. A refusal gets its status, challenge and audit event.
// Any other error is logged, and the client gets status 500 without its text.
func WriteError(w http.ResponseWriter, r *http.Request, err error) {
	refusal := rpc.RefusalOf(err)
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok && refusal == nil {
		refusal = bodyTooLarge(tooLarge.Limit)
	}
	if refusal == nil {
		refusal = rpc.InternalError()
		refusal.Cause = err
	}
	if x, ok := r.Context().Value(routeKey{}).(*exchange); ok {
		x.gate.config.Policy.Refused(r.Context(), &x.call.Message, refusal)
		refusal = x.call.WithDeclaredScopes(refusal)
		x.setRefusalHeaders(w.Header(), rpc.RouteStatus(refusal), refusal)
	}
	// The handler may have described the body that it meant to send.
	for _, name := range []string{"Content-Length", "Content-Encoding", "Content-Disposition", "Etag", "Last-Modified"} {
		w.Header().Del(name)
	}
	writeRouteRefusal(w, refusal)
}

// routeError is the body of a route's refusal, with the member names of RFC 6749 section 5.2.
type routeError struct {
	Reason  auth.Reason `json:"error"`
	Message string      `json:"error_description"`
	Scopes  []string    `json:"requiredScopes,omitempty"`
}

func writeRouteRefusal(w http.ResponseWriter, refusal *auth.Error) {
	httpserver.WriteJSON(w, rpc.RouteStatus(refusal), routeError{refusal.Reason, refusal.Error(), refusal.Scopes})
}
