package mcpgo

import (
	"reflect"
	"slices"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard/internal/reflectx"
)

// IgnoredOption is an option of mcp-go's HTTP server that has no effect behind the gate.
type IgnoredOption struct {
	Name string
	// Instead says what to use in its place.
	Instead string
}

// Options are opaque functions, so they are recognized by the fields that they set.
var (
	workingOptions = []string{"disableStreaming", "logger", "protocolVersions"}
	// sessionOptions work only with sessions.
	sessionOptions = map[string]IgnoredOption{
		"listenHeartbeatInterval": {"WithHeartbeatInterval", "it needs MCP_SESSION_MODE=stateful"},
		"eventStore":              {"WithEventStore", "it needs MCP_SESSION_MODE=stateful"},
	}

	tlsOption      = IgnoredOption{"WithTLSCert", "set MCP_TLS_CERT_FILE and MCP_TLS_KEY_FILE"}
	metadataOption = IgnoredOption{"WithProtectedResourceMetadata", "the guard serves the metadata; set MCP_PUBLIC_URL and MCP_AUTH_ADVERTISED_SCOPES"}
	ignoredOptions = map[string]IgnoredOption{
		"sessionIdManagerResolver": {"WithStateLess, WithStateful, WithSessionIdManager or WithSessionIdManagerResolver",
			"set MCP_SESSION_MODE=stateless for no sessions, or MCP_STATE_URL to share them between replicas"},
		"sessionOwner":                     {"WithSessionOwner", "remove it: a session belongs to the caller whom MCP_AUTH_MODE or Config.Strategy names"},
		"sessionIdleTTL":                   {"WithSessionIdleTTL", "set MCP_SESSION_IDLE_TIMEOUT"},
		"contextFunc":                      {"WithHTTPContextFunc", "set Config.HTTP.ContextFunc"},
		"tlsCertFile":                      tlsOption,
		"tlsKeyFile":                       tlsOption,
		"endpointPath":                     {"WithEndpointPath", "set MCP_HTTP_ENDPOINT_PATH"},
		"maxRequestBodyBytes":              {"WithMaxRequestBodyBytes", "set MCP_HTTP_MAX_BODY_BYTES"},
		"allowedHosts":                     {"WithAllowedHosts", "set MCP_ALLOWED_HOSTS"},
		"disableLocalhostProtection":       {"WithDisableLocalhostProtection", "set MCP_PUBLIC_URL or MCP_ALLOWED_HOSTS"},
		"corsConfig":                       {"WithStreamableHTTPCORS", "set MCP_ALLOWED_ORIGINS"},
		"httpServer":                       {"WithStreamableHTTPServer", "give your http.Server the result of Guard.Handler"},
		"protectedResourceMetadata":        metadataOption,
		"protectedResourceMetadataPath":    metadataOption,
		"protectedResourceMetadataHandler": metadataOption,
	}
)

// IgnoredOptions returns those of options that the gate overrides or bypasses, and any that it does not know.
// stateless says that the gate keeps no sessions, in which case WithStateLess is not reported.
func IgnoredOptions(options []server.StreamableHTTPOption, stateless bool) (ignored []IgnoredOption) {
	trial := server.NewStreamableHTTPServer(nil)
	after := reflect.ValueOf(trial).Elem()
	before := reflect.New(after.Type()).Elem()
	before.Set(after)
	for _, option := range options {
		option(trial)
	}
	for field := range after.Type().Fields() {
		value := reflectx.Writable(after, field.Name).Interface()
		unchanged := reflect.DeepEqual(value, reflectx.Writable(before, field.Name).Interface())
		if unchanged || slices.Contains(workingOptions, field.Name) || stateless && isStateless(value) {
			continue
		}
		option, known := sessionOptions[field.Name]
		if known && !stateless {
			continue
		}
		if !known {
			option, known = ignoredOptions[field.Name]
		}
		if !known {
			option = IgnoredOption{"the one that sets " + field.Name, "this release of mcpguard does not know it; check that it works"}
		}
		if !slices.Contains(ignored, option) {
			ignored = append(ignored, option)
		}
	}
	return ignored
}

func isStateless(setting any) bool {
	resolver, ok := setting.(*server.DefaultSessionIdManagerResolver)
	if ok {
		_, ok = resolver.ResolveSessionIdManager(nil).(*server.StatelessSessionIdManager)
	}
	return ok
}
