package guardtest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/mcpclient"
)

// Access is one row of a table of who may do what. Set one of Tool, Resource and Prompt.
type Access struct {
	Tool     string
	Resource string
	Prompt   string
	// Arguments must be valid, or the row would prove nothing.
	Arguments map[string]any
	// Allowed names the callers who get through. All others must be refused.
	Allowed []string
}

func (a Access) request() (mcp.MCPMethod, mcpclient.Object, string) {
	switch {
	case a.Resource != "":
		return mcp.MethodResourcesRead, mcpclient.Object{"uri": a.Resource}, "resource " + a.Resource
	case a.Prompt != "":
		return mcp.MethodPromptsGet, mcpclient.Object{"name": a.Prompt, "arguments": a.Arguments}, "prompt " + a.Prompt
	}
	return mcp.MethodToolsCall, mcpclient.Object{"name": a.Tool, "arguments": a.Arguments}, fmt.Sprintf("tool %s %v", a.Tool, a.Arguments)
}

// AssertAccess makes every row's call as every caller, and fails the test on
// each outcome that differs from the table. It also fails if the server has a
// tool that no row calls, so a new tool cannot go unchecked.
//
// The calls are real: rows run in order, and callers by name. A call is allowed
// when it gives a result, even a tool's error result.
func (s *Server) AssertAccess(callers map[string]Caller, table []Access) {
	s.tb.Helper()
	var faults []string
	for _, definition := range s.guard.Definitions() {
		if definition.Kind == "tool" && !slices.ContainsFunc(table, func(row Access) bool { return row.Tool == definition.Name }) {
			faults = append(faults, fmt.Sprintf("tool %s (%s) is missing from the table", definition.Name, definition.Rule))
		}
	}
	if len(callers) == 0 {
		faults = append(faults, "there are no callers")
	}
	for _, row := range table {
		faults = append(faults, s.faultsIn(row, callers)...)
	}
	if faults != nil {
		s.tb.Errorf("access differs from the table:\n%s", strings.Join(faults, "\n"))
	}
}

func (s *Server) faultsIn(row Access, callers map[string]Caller) (faults []string) {
	method, params, what := row.request()
	for _, name := range row.Allowed {
		if _, ok := callers[name]; !ok {
			faults = append(faults, fmt.Sprintf("%s: %s is not among the callers", what, name))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(callers)) {
		_, err := s.send(s.token(callers[name]), method, params)
		refused := errors.Is(err, auth.ErrForbidden) || errors.Is(err, auth.ErrUnauthorized)
		switch allowed := slices.Contains(row.Allowed, name); {
		case err != nil && !refused:
			faults = append(faults, fmt.Sprintf("%s: the call by %s is neither allowed nor refused: %v", what, name, err))
		case allowed && refused:
			faults = append(faults, fmt.Sprintf("%s: %s is refused: %v", what, name, err))
		case !allowed && !refused:
			faults = append(faults, fmt.Sprintf("%s: %s is allowed", what, name))
		}
	}
	return faults
}
