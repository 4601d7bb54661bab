package backend

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/answer"
	"github.com/mcpguard-go/mcpguard/internal/fetch"
	"github.com/mcpguard-go/mcpguard/internal/login"
	"github.com/mcpguard-go/mcpguard/internal/problem"
	"github.com/mcpguard-go/mcpguard/internal/weburl"
)

type local struct {
	file    login.File
	command string
	// url and audience name the backend. Either may be empty.
	url, audience string
}

func newLocal(config Config, problems *problem.List) *local {
	c := config.Local
	if (c.TokenURL == "") != (c.APIKey == "") {
		problems.Addf("MCP_LOCAL_TOKEN_URL", "goes with MCP_LOCAL_API_KEY; set both or neither")
	}
	problems.CheckURL("MCP_LOCAL_TOKEN_URL", c.TokenURL)
	path, err := login.Path(c.Home)
	if err != nil {
		problems.Addf("MCP_HOME", "%v", err)
	}
	l := &local{
		file:    login.File{Path: path, HTTP: fetch.PatientClient(config.HTTPClient), TokenURL: c.TokenURL, Header: http.Header{}},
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
		return "", answer.Refusef(auth.ReasonEndpointForbidden, "this machine's login is not lent to remote callers")
	}
	current, err := l.file.Current(ctx)
	if stale, ok := errors.AsType[login.StaleError](err); ok {
		return "", answer.Refusef(auth.ReasonMissingToken, "%s; log in again with `%s`", stale, l.command)
	}
	if err != nil {
		// The caller is the operator, so the cause is no secret.
		return "", &auth.Error{Reason: auth.ReasonUnavailable, Message: "the login cannot be used now: " + err.Error(), Cause: err}
	}
	if !l.accepts(current.Resource) {
		return "", answer.Refusef(auth.ReasonMissingToken, "the login is for %.200q, not for this backend; log in again with `%s`, "+
			"or set MCP_BACKEND_AUDIENCE to that name if the backend takes its tokens", current.Resource, l.command)
	}
	return current.AccessToken, nil
}

// accepts reports whether a login for resource may go to the backend. Without both names there is nothing to compare.
func (l *local) accepts(resource string) bool {
	if resource == "" || l.url == "" && l.audience == "" {
		return true
	}
	// A service's MCP endpoint stands beside its other routes.
	endpoint, _, _ := strings.Cut(resource, "?")
	service := strings.TrimSuffix(strings.TrimSuffix(endpoint, "/"), "/mcp")
	return weburl.Canonical(resource) == weburl.Canonical(l.audience) || weburl.Covers(service, l.url) || weburl.Covers(l.url, resource)
}
