package transport

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"sync/atomic"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/mcpgo"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// taskQuery is a client's request about its tasks.
type taskQuery struct {
	exchange *exchange
	// dispatched is set when mcp-go has noted the request's ID and turns to its method.
	dispatched atomic.Bool
	// startedIn is the session that started the task which the request names.
	startedIn string
	// failure is what a task was refused with, which mcp-go would report as an internal error.
	failure *auth.Error
	// outcome is the result or error of a finished task, by its name in the answer.
	outcome map[string]any
}

type taskQueryKey struct{}

func taskQueryOf(ctx context.Context) *taskQuery {
	query, _ := ctx.Value(taskQueryKey{}).(*taskQuery)
	return query
}

// sessionID is what mcp-go takes for the request's session: the one that started the
// task, which makes a task its caller's across sessions and protocol versions. Request
// IDs must be unique under it too, so it applies only from dispatch on.
func (q *taskQuery) sessionID(own string) string {
	if q != nil && q.startedIn != "" && q.dispatched.Load() {
		return q.startedIn
	}
	return own
}

// queryTasks forwards a request about the caller's tasks.
func (x *exchange) queryTasks(body []byte) *auth.Error {
	x.query = &taskQuery{exchange: x}
	if named := x.gate.tasks.find(x.call.Message.TaskID, clock.Now(x.ctx)); named != nil && named.owner == identity.Owner(x.caller) {
		x.query.startedIn = named.sessionID
	}
	x.ctx = context.WithValue(x.ctx, taskQueryKey{}, x.query)
	if x.call.Message.Method == mcp.MethodTasksResult {
		return x.stream(body) // It waits for the task.
	}
	x.forward(x.ctx, body)
	return nil
}

func namesTask(method mcp.MCPMethod) bool {
	return method == mcp.MethodTasksGet || method == mcp.MethodTasksCancel || method == mcp.MethodTasksResult
}

func (x *exchange) checkTaskOwner() *auth.Error {
	message := &x.call.Message
	// mcp-go explains that tasks/result is gone.
	if !namesTask(message.Method) || x.modern && message.Method == mcp.MethodTasksResult {
		return nil
	}
	return x.gate.checkTask(x.ctx, message.TaskID, true)
}

// CheckTask applies the owner's check to a message from stdio, a handler or the program.
func (g *Gate) CheckTask(ctx context.Context, message *rpc.Message) *auth.Error {
	if !namesTask(message.Method) || taskQueryOf(ctx) != nil {
		return nil
	}
	return g.checkTask(ctx, message.TaskID, false)
}

func (g *Gate) checkTask(ctx context.Context, id string, overHTTP bool) *auth.Error {
	return g.tasks.find(id, clock.Now(ctx)).check(ctx, overHTTP)
}

// withholds checks again before an answer tells how a task ended, since a running
// task goes on to need more. If that fails, the gate sends the refusal in the answer's place.
func (g *Gate) withholds(ctx context.Context, id string) bool {
	query := taskQueryOf(ctx)
	if query == nil {
		return g.checkTask(g.Policy.Enter(ctx), id, false) != nil
	}
	if !g.owns(ctx) {
		return false
	}
	refusal := g.checkTask(query.exchange.latest(), id, true)
	if refusal != nil {
		query.refuse(ctx, refusal)
	}
	return refusal != nil
}

// afterTaskQuery screens the result of a request about tasks.
func (g *Gate) afterTaskQuery(ctx context.Context, request, result any) {
	switch result := result.(type) {
	case *mcp.ListTasksResult:
		asked, _ := request.(*mcp.ListTasksRequest)
		g.listTasks(ctx, mcpgo.NameIn(asked.Params.Cursor), result)
	case *mcp.TaskResultResult:
		if asked, ok := request.(*mcp.TaskResultRequest); !ok || g.withholds(ctx, asked.Params.TaskId) {
			*result = mcp.TaskResultResult{Content: []mcp.Content{mcp.NewTextContent("the task's result is not this caller's to read")}, IsError: true}
		}
	case *mcp.GetTaskResult:
		query := taskQueryOf(ctx)
		switch {
		case !result.Status.IsTerminal():
		case g.withholds(ctx, result.TaskId):
			result.StatusMessage = ""
		case query != nil && server.IsModernRequest(ctx):
			query.outcome = g.outcomeOf(ctx, result.Task)
		}
	}
}

// afterTaskError does the same for the error of a task that has failed.
func (g *Gate) afterTaskError(ctx context.Context, asked *mcp.TaskResultRequest, err error) {
	query := taskQueryOf(ctx)
	if query == nil || ctx.Err() != nil || server.IsModernRequest(ctx) || g.withholds(ctx, asked.Params.TaskId) {
		return
	}
	query.failure = failureOf(err)
	if g.owns(ctx) {
		query.exchange.call.Refusal.Store(query.failure)
	}
}

// listTasks replaces mcp-go's page, which is one session's, with the tasks that the caller may see.
// Its length and its cursor tell nothing of the others.
func (g *Gate) listTasks(ctx context.Context, after string, page *mcp.ListTasksResult) {
	query, checked := taskQueryOf(ctx), g.Policy.Enter(ctx)
	owner, sessionID := identity.Owner(identity.Caller(checked)), ""
	if session := server.ClientSessionFromContext(ctx); session != nil {
		sessionID = session.SessionID()
	}
	page.Tasks, page.NextCursor = []mcp.Task{}, ""
	for _, id := range g.tasks.idsWhere(func(t *task) bool { return t.owner == owner && (query != nil || t.sessionID == sessionID) }) {
		state, exists := g.Server.Task(id)
		if id <= after || !exists {
			continue
		}
		refusal := g.checkTask(checked, id, query != nil)
		switch {
		case refusal != nil && query != nil && errors.Is(refusal, auth.ErrUnavailable):
			query.refuse(ctx, refusal)
			return
		case refusal != nil:
		case len(page.Tasks) > 0 && len(page.Tasks) == g.Server.PageSize():
			page.NextCursor = mcpgo.CursorAfter(page.Tasks[len(page.Tasks)-1].TaskId)
			return
		default:
			page.Tasks = append(page.Tasks, state)
		}
	}
}

// refuse has the gate send refusal in the place of mcp-go's answer.
func (q *taskQuery) refuse(ctx context.Context, refusal *auth.Error) {
	q.exchange.gate.Policy.Refused(ctx, &q.exchange.call.Message, refusal)
	q.exchange.call.Refusal.Store(refusal)
}

func failureOf(err error) *auth.Error {
	refusal := rpc.RefusalOf(err)
	if refusal == nil || errors.Is(refusal, auth.ErrUnavailable) || errors.Is(refusal, auth.ErrUnauthorized) {
		return nil
	}
	// No Scopes, and so no challenge: a new token would not change a finished task.
	return &auth.Error{Reason: refusal.Reason, Message: refusal.Message}
}

// outcomeOf fetches a finished task's result. 2026-07-28 has no tasks/result
// and puts it in the answer to tasks/get, which mcp-go does not do.
func (g *Gate) outcomeOf(ctx context.Context, finished mcp.Task) map[string]any {
	if finished.Status == mcp.TaskStatusCancelled {
		return nil
	}
	switch response := g.Server.Send(ctx, mcp.MethodTasksResult, mcp.TaskResultParams{TaskId: finished.TaskId}).(type) {
	case mcp.JSONRPCResponse:
		return map[string]any{"result": response.Result}
	case mcp.JSONRPCError:
		if failure := taskQueryOf(ctx).failure; failure != nil {
			response.Error = rpc.ErrorOf(failure)
		}
		return map[string]any{"error": response.Error}
	}
	return nil
}

// withOutcome adds the outcome to the result in a JSON answer.
func (q *taskQuery) withOutcome(body []byte) []byte {
	var response struct {
		JSONRPC string          `json:"jsonrpc"`
		ID      json.RawMessage `json:"id"`
		Result  map[string]any  `json:"result"`
	}
	if json.Unmarshal(body, &response) != nil || response.Result == nil {
		return body
	}
	maps.Copy(response.Result, q.outcome)
	if extended, err := json.Marshal(response); err == nil {
		return extended
	}
	return body
}
