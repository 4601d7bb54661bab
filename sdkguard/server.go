package sdkguard

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// testedVersion is the release of the SDK that go.mod names.
const testedVersion = "v1.9.1"

// server is an SDK server with its unexported fields opened. All reliance on those is in this file and in table.go.
//
// The SDK cannot list what is registered, and its middleware cannot be placed next to a
// handler. open checks each field that makes up for this, so a changed SDK is refused at start-up.
type server struct {
	*mcp.Server
	// mu is the SDK's own lock on the fields below.
	mu      *sync.Mutex
	options *mcp.ServerOptions
	// receiving is the outermost receiving middleware, and methods the map of the methods that the server knows.
	receiving *mcp.MethodHandler
	methods   reflect.Value
	// decodeParams reaches the function in each entry of methods that runs just before the middleware.
	decodeParams  reflectx.Accessor[paramsDecoder]
	subscriptions *map[string]map[*mcp.ServerSession][]jsonrpc.ID

	tools     table[mcp.Tool, mcp.ToolHandler]
	prompts   table[mcp.Prompt, mcp.PromptHandler]
	resources table[mcp.Resource, mcp.ResourceHandler]
	templates table[mcp.ResourceTemplate, mcp.ResourceHandler]

	// keepAlive reaches the interval that the SDK's own HTTP handler gives its transports.
	keepAlive reflectx.Accessor[time.Duration]
}

type paramsDecoder = func(json.RawMessage) (mcp.Params, error)

// open fails if srv already has a guard, or if this release of the SDK differs from what the guard relies on. It does not change srv.
func open(srv *mcp.Server) (*server, error) {
	probe, changed := openFields(newScratchServer(nil))
	if changed == nil && !probe.reportsAdditions() {
		changed = []string{"how handlers are registered"}
	}
	if changed != nil {
		return nil, fmt.Errorf("this version of the SDK cannot be guarded, because it has changed %s; update mcpguard, or run: go get %s@%s",
			strings.Join(changed, ", "), "github.com/modelcontextprotocol/go-sdk", testedVersion)
	}
	opened, _ := openFields(srv)
	if opened.tools.isWatched() {
		return nil, errors.New("the server has a guard already; make another server for a second one")
	}
	return opened, nil
}

func openFields(srv *mcp.Server) (_ *server, changed []string) {
	var f reflectx.Fields
	private := reflect.ValueOf(srv).Elem()
	f.Declared(private.Type(), "receiveMethods", func(t reflect.Type) bool { return t.Kind() == reflect.Map && t.Elem().Kind() == reflect.Struct })
	s := &server{
		Server:        srv,
		mu:            reflectx.PointerTo[sync.Mutex](&f, private, "mu"),
		options:       reflectx.PointerTo[mcp.ServerOptions](&f, private, "opts"),
		receiving:     reflectx.PointerTo[mcp.MethodHandler](&f, private, "receivingMethodHandler_"),
		methods:       reflectx.Writable(private, "receiveMethods"),
		keepAlive:     reflectx.Access[time.Duration](&f, reflect.TypeFor[mcp.StreamableServerTransport](), "streamKeepAlive"),
		decodeParams:  reflectx.Access[paramsDecoder](&f, f.Elements(private.Type(), "receiveMethods"), "unmarshalParams"),
		subscriptions: reflectx.PointerTo[map[string]map[*mcp.ServerSession][]jsonrpc.ID](&f, private, "resourceSubscriptions"),
	}
	s.tools.open(&f, private, "tools", "tool")
	s.prompts.open(&f, private, "prompts", "prompt")
	s.resources.open(&f, private, "resources", "resource")
	s.templates.open(&f, private, "resourceTemplates", "resourceTemplate")
	return s, f.Missing
}

func newScratchServer(options *mcp.ServerOptions) *mcp.Server {
	return mcp.NewServer(&mcp.Implementation{Name: "scratch"}, options)
}

// reportsAdditions reports whether watch sees each kind of registration. It adds to s, which must be a scratch server.
func (s *server) reportsAdditions() bool {
	seen := 0
	s.tools.watch(func(*mcp.Tool, *mcp.ToolHandler) { seen |= 1 })
	s.prompts.watch(func(*mcp.Prompt, *mcp.PromptHandler) { seen |= 2 })
	s.resources.watch(func(*mcp.Resource, *mcp.ResourceHandler) { seen |= 4 })
	s.templates.watch(func(*mcp.ResourceTemplate, *mcp.ResourceHandler) { seen |= 8 })
	s.AddTool(&mcp.Tool{Name: "probe", InputSchema: json.RawMessage(`{"type":"object"}`)}, nil)
	s.AddPrompt(&mcp.Prompt{Name: "probe"}, nil)
	s.AddResource(&mcp.Resource{URI: "probe://"}, nil)
	s.AddResourceTemplate(&mcp.ResourceTemplate{URITemplate: "probe://{x}"}, nil)
	return seen == 1|2|4|8
}

// untypedTool returns what mcp.AddTool would register: the tool with its inferred schemas, and a handler that decodes its input.
func untypedTool[In, Out any](s *server, tool *mcp.Tool, handler mcp.ToolHandlerFor[In, Out]) (*mcp.Tool, mcp.ToolHandler) {
	scratch, _ := openFields(newScratchServer(&mcp.ServerOptions{SchemaCache: s.options.SchemaCache}))
	mcp.AddTool(scratch.Server, tool, handler)
	return scratch.tools.get(tool.Name)
}

// keepOutermost wraps the receiving middleware in layer, unless the result of an earlier call is still outermost.
func (s *server) keepOutermost(last *reflectx.FuncID, layer mcp.Middleware) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reflectx.FuncIDOf(*s.receiving) != *last {
		*s.receiving = layer(*s.receiving)
		*last = reflectx.FuncIDOf(*s.receiving)
	}
}

// beforeEachMessage has prepare called before the middleware of each message, on any transport.
func (s *server) beforeEachMessage(prepare func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, method := range s.methods.MapKeys() {
		entry := reflect.New(s.methods.Type().Elem()).Elem()
		entry.Set(s.methods.MapIndex(method))
		decode := *s.decodeParams(entry)
		*s.decodeParams(entry) = func(params json.RawMessage) (mcp.Params, error) {
			prepare()
			return decode(params)
		}
		s.methods.SetMapIndex(method, entry)
	}
}

// isSubscribed reports whether the SDK has accepted a subscription of session to uri.
func (s *server) isSubscribed(session *mcp.ServerSession, uri string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len((*s.subscriptions)[uri][session]) > 0
}

// knows reports whether the server has a handler for method.
func (s *server) knows(method string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.methods.MapIndex(reflect.ValueOf(method)).IsValid()
}

// customMethods returns the methods that the program has added with mcp.AddReceivingCustomMethod.
func (s *server) customMethods() []string {
	standard, _ := openFields(newScratchServer(nil))
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(sortedKeys(s.methods), standard.knows)
}

// newSessionTransport returns a transport with the keep-alive that the SDK's own HTTP handler would give it.
func (s *server) newSessionTransport(id string) *mcp.StreamableServerTransport {
	t := &mcp.StreamableServerTransport{SessionID: id}
	*s.keepAlive(reflect.ValueOf(t).Elem()) = mcp.DefaultStreamKeepAlive
	return t
}
