package promises_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestOverlappingTemplatesNeedBothRules(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		for template, scope := range map[string]string{"file://{+path}": "files", "file://admin/{name}": "admin"} {
			f.add(item{Template: template, Scopes: scopes.All(scope)})
		}
		for range 10 {
			f.user("ann", "files").Call("resources/read", object{"uri": "file://admin/keys"}).HasStatus(403).Challenge("files", "admin")
		}
		f.ran(0)
		f.user("ann", "files", "admin").Call("resources/read", object{"uri": "file://admin/keys"}).OK()
	})
}

func TestAPlainResourceShadowsATemplateOnlyWhileItIsThere(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		f.add(item{Resource: "doc://open"})
		f.add(item{Resource: "other://open"})
		f.add(item{Template: "doc://{k}", Scopes: scopes.All("admin")})
		ann := f.user("ann")
		ann.Call("resources/read", object{"uri": "doc://open"}).OK()
		f.ran(1)
		ann.Call("completion/complete", completion(object{"type": "ref/resource", "uri": "doc://open"})).HasStatus(403)
		ann.Call("completion/complete", completion(object{"type": "ref/resource", "uri": "other://open"})).
			Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.srv.deleteResource("doc://open")
		ann.Call("resources/read", object{"uri": "doc://open"}).HasStatus(403)
		f.ran(0)
	})
}

func TestResourceRuleHoldsWhicheverHandlerServesTheURI(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		// Once the guard is serving, Require accepts names that the server does not have.
		f.at("/healthz").Send(http.MethodGet, "").HasStatus(200)
		ann := f.user("ann").Connect()
		f.addDirectly(item{Resource: "doc://one"})
		f.addDirectly(item{Template: "doc://{name}"})
		f.addDirectly(item{Template: "file://{name}"})
		f.Core.RequireResource("doc://{id}", scopes.All("admin"))
		f.Core.RequireResource("file://secret", scopes.All("admin"))
		for _, uri := range []string{"doc://one", "doc://two", "file://secret"} {
			ann.Call("resources/read", object{"uri": uri}).HasStatus(403)
		}
		f.ran(0)
		ann.Call("resources/read", object{"uri": "file://other"}).OK()
	})
}

func TestTemplateVariableWithInvalidUTF8IsRefused(t *testing.T) {
	onBothAdapters(t, func(t *testing.T, s setup) {
		f := s.start(t, mcpguard.Config{})
		anyTeam := scopes.Func(func(_ context.Context, arguments scopes.Arguments) (scopes.Rule, error) {
			_, err := arguments.String("team")
			return scopes.Public(), err
		})
		f.add(item{Template: "team://{team}", Scopes: anyTeam})
		f.user("ann").Call("resources/read", object{"uri": "team://%FF"}).Invalid(f.v2026, -32602, auth.ReasonInvalidArguments)
		f.ran(0)
	})
}
