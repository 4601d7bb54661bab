package backend

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
	"github.com/mcpguard-go/mcpguard/internal/settings"
)

type local struct {
	file    idp.LoginFile
	command string
	// url and audience name the backend. Either may be empty.
	url, audience string
}

func newLocal(config Config, problems *settings.Problems) *local {
	c := config.Local
	if (c.TokenURL == "") != (c.APIKey == "") {
		problems.Addf("MCP_LOCAL_TOKEN_URL", "goes with MCP_LOCAL_API_KEY; set both or neither")
	}
	problems.CheckURL("MCP_LOCAL_TOKEN_URL", c.TokenURL)
	path, err := idp.LoginPath(c.Home)
	if err != nil {
		problems.Addf("MCP_HOME", "%v", err)
	}
	l := &local{
		file:    idp.LoginFile{Path: path, HTTP: httpclient.NewPatient(config.HTTPClient), TokenURL: c.TokenURL, Header: http.Header{}},
		command: cmp.Or(c.LoginCommand, "mcpguard login "+cmp.Or(config.URL, "URL")),
		url:     config.URL, audience: config.Exchange.Audience,
	}
	if c.APIKey != "" {
		l.file.Header.Set(cmp.Or(c.APIKeyHeader, "apikey"), strings.TrimSpace(c.APIKey))
	}
	return l
}

func (l *local) token(ctx context.Context, who *auth.Context) (string, error) {
	if who.Kind != auth.KindLocal {
		return "", rpc.Refusef(auth.ReasonEndpointForbidden, "this machine's login is not lent to remote callers")
	}
	current, err := l.file.Current(ctx)
	if stale, ok := errors.AsType[idp.StaleLoginError](err); ok {
		return "", rpc.Refusef(auth.ReasonMissingToken, "%s; log in again with `%s`", stale, l.command)
	}
	if err != nil {
		// The caller is the operator, so the cause is safe to show.
		return "", &auth.Error{Reason: auth.ReasonUnavailable, Message: "the login cannot be used now: " + err.Error(), Cause: err}
	}
	if !l.accepts(current.Resource) {
		return "", rpc.Refusef(auth.ReasonMissingToken, "the login is for %.200q, not for this backend; log in again with `%s`, "+
			"or set MCP_BACKEND_AUDIENCE to that name if the backend takes its tokens", current.Resource, l.command)
	}
	return current.AccessToken, nil
}

// accepts reports whether a login for resource may be sent to the backend. It is true if the login or
// the backend has no name to compare.
func (l *local) accepts(resource string) bool {
	if resource == "" || l.url == "" && l.audience == "" {
		return true
	}
	// A login for a service's MCP endpoint also covers the service's other routes.
	endpoint, _, _ := strings.Cut(resource, "?")
	service := strings.TrimSuffix(strings.TrimSuffix(endpoint, "/"), "/mcp")
	return httpclient.CanonicalURL(resource) == httpclient.CanonicalURL(l.audience) ||
		httpclient.URLCovers(service, l.url) || httpclient.URLCovers(l.url, resource)
}
