package mcpgo_test

import (
	"context"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/scopes"
)

func TestHooksAndSessionToolsDecideChangedArgumentsAgain(t *testing.T) {
	adders := map[string]func(f *fixture, ann mcptest.Client){
		"guard": func(f *fixture, _ mcptest.Client) {
			f.Guard.AddTool(mcpguard.Tool{Tool: teamTool(), Scopes: ownTeam, Handler: f.tool})
		},
		"server": func(f *fixture, _ mcptest.Client) {
			f.srv.AddTool(teamTool(), f.tool)
			f.Guard.Require("post", ownTeam)
		},
		"session": func(f *fixture, ann mcptest.Client) {
			mcptest.Equal(f.t, f.srv.AddSessionTool(ann.Session, teamTool(), f.tool), nil)
			f.Guard.Require("post", ownTeam)
		},
	}
	for adder, add := range adders {
		for _, changer := range []string{"early middleware", "late middleware", "late hook"} {
			if adder != "session" && changer != "late hook" {
				continue // The package promises covers these on both adapters.
			}
			t.Run(adder+"/"+changer, func(t *testing.T) {
				var options []server.ServerOption
				if changer == "early middleware" {
					options = append(options, server.WithToolHandlerMiddleware(changing(aliasTeam)))
				}
				f := start(t, false, mcpguard.Config{}, options...)
				ann := f.user("ann", "team:mine:write").Connect()
				add(f, ann)
				switch changer {
				case "late middleware":
					f.srv.Use(changing(aliasTeam))
				case "late hook":
					f.srv.GetHooks().AddBeforeCallTool(func(_ context.Context, _ any, request *mcp.CallToolRequest) { aliasTeam(request) })
				}
				ann.Tool("post", object{"team": "mine", "team_id": "other"}).HasStatus(403).Challenge("team:other:write")
				f.ran(0)
				ann.Tool("post", object{"team": "mine", "team_id": "mine"}).OK()
				f.ran(1)
			})
		}
	}
}

func TestChangedVariablesAndSessionTemplatesAreDecidedAgain(t *testing.T) {
	f := start(t, false, mcpguard.Config{})
	ann := f.user("ann", "team:mine:write").Connect()
	f.srv.AddResourceTemplate(mcp.NewResourceTemplate("team://{team}/{change}", "team"), f.resource)
	if err := f.srv.AddSessionResourceTemplate(ann.Session, mcp.NewResourceTemplate("own://{team}/{change}", "own"), f.resource); err != nil {
		t.Fatal(err)
	}
	f.Guard.RequireResource("team://{team}/{change}", ownTeam)
	f.Guard.RequireResource("own://{team}/{change}", ownTeam)
	server.WithResourceHandlerMiddleware(func(next server.ResourceHandlerFunc) server.ResourceHandlerFunc {
		return func(ctx context.Context, request mcp.ReadResourceRequest) ([]mcp.ResourceContents, error) {
			switch filepath.Base(request.Params.URI) {
			case "uri":
				request.Params.URI = strings.Replace(request.Params.URI, "mine", "other", 1)
			case "variable":
				request.Params.Arguments["team"] = []string{"other"}
			}
			return next(ctx, request)
		}
	})(f.srv)

	for _, scheme := range []string{"team", "own"} {
		for change, status := range map[string]int{"uri": 403, "variable": 403, "nothing": 200} {
			ann.Call(mcp.MethodResourcesRead, object{"uri": scheme + "://mine/" + change}).HasStatus(status)
		}
		f.ran(1)
	}
}

func TestRenamedInProcessCallNeedsTheRuleOfItsHandler(t *testing.T) {
	rename := server.WithToolHandlerMiddleware(changing(func(request *mcp.CallToolRequest) {
		request.Params.Name = request.GetString("as", request.Params.Name)
	}))
	f := start(t, true, mcpguard.Config{}, rename)
	f.addTool("open", scopes.Public())
	f.addTool("wipe", scopes.All("admin"))
	named := auth.NewContext(t.Context(), auth.Context{Subject: "ann"})
	mcptest.Contains(t, f.send(named, mcp.MethodToolsCall, object{"name": "wipe", "arguments": object{"as": "open"}}), "missing_scope")
	f.ran(0)
}

func TestArgumentsThatAreNotAMapAreChecked(t *testing.T) {
	for name, arguments := range map[string]any{
		"not a map":   struct{ TEAM string }{"other"},
		"unencodable": []any{make(chan bool)},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, true, mcpguard.Config{})
			f.srv.AddTool(teamTool(), f.tool)
			f.srv.Use(changing(func(request *mcp.CallToolRequest) { request.Params.Arguments = arguments }))
			f.user("ann").Tool("post", object{"team": "mine"}).Refused(400, -32602, auth.ReasonInvalidArguments)
			f.ran(0)
		})
	}
}

func TestCallIsCheckedAgainWhenItsSchemaChanges(t *testing.T) {
	f := start(t, true, mcpguard.Config{DefaultScopes: []string{"read"}})
	f.srv.AddTool(mcp.NewTool("post"), f.tool)
	f.srv.Use(changing(func(*mcp.CallToolRequest) { f.srv.AddTool(teamTool(), f.srv.GetTool("post").Handler) }))
	mcptest.Contains(t, string(f.user("ann", "read").Tool("post", object{"TEAM": "other"}).Body), string(auth.ReasonInvalidArguments))
	f.ran(0)
}

func TestRefusalOfAStructuredHandlerBecomesAChallenge(t *testing.T) {
	type arguments struct{ Team string }
	handler := mcp.NewStructuredToolHandler(func(ctx context.Context, _ mcp.CallToolRequest, a arguments) (string, error) {
		return "", scopes.Check(ctx, "team:"+a.Team)
	})
	inBothVersions(t, mcpguard.Config{}, func(_ *testing.T, f *fixture) {
		f.Guard.AddTool(mcpguard.Tool{Tool: mcp.NewTool("post"), Scopes: scopes.All("read"), Handler: handler})
		answer := f.user("ann", "read").Tool("post", object{"team": "blue"})
		answer.Refused(403, 403, auth.ReasonMissingScope).Challenge(`scope="read team:blue"`)
	})
}
