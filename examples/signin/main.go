// Command signin is an MCP server with its own users, which clients connect to with only a URL.
//
// SIGNIN_USERS lists the users as name:password:tenant, with commas between.
// Each tenant owns the endpoint /<tenant>/mcp, and the first user's tenant also
// /<tenant>-readonly/mcp. With no variables set, it makes two users and prints how to log in.
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/mark3labs/mcp-go/server"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/examples/internal/demo"
	"github.com/mcpguard-go/mcpguard/scopes"
	_ "github.com/mcpguard-go/mcpguard/state/postgres"
	_ "github.com/mcpguard-go/mcpguard/state/redis"
	_ "github.com/mcpguard-go/mcpguard/state/sqlite"
)

func main() {
	if err := run(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	listed := strings.TrimSpace(os.Getenv("SIGNIN_USERS"))
	// Made-up passwords are printed; those that were given are not.
	madeUp := listed == ""
	if madeUp {
		listed = fmt.Sprintf("alice:%s:acme,bob:%s:globex", rand.Text()[:12], rand.Text()[:12])
	}
	users, err := parseUsers(listed)
	if err != nil {
		return err
	}
	config := mcpguard.ConfigFromEnv()
	config.Transport = cmp.Or(config.Transport, mcpguard.TransportHTTP)
	config.StateURL = cmp.Or(config.StateURL, demo.StateURL("signin"))
	base, listenErr := demo.Listen(&config.HTTP)
	logins := configure(&config, users)
	guard, err := mcpguard.New(ctx, server.NewMCPServer("signin", "1.0.0"), config)
	if err := errors.Join(err, listenErr); err != nil {
		return err
	}
	logins.store = guard.Store()
	register(guard)

	base = strings.TrimSuffix(cmp.Or(config.HTTP.PublicURL, base), "/")
	fmt.Println("# Give an MCP client one of these URLs. It opens your browser, where you log in.")
	for _, u := range users {
		password := "from SIGNIN_USERS"
		if madeUp {
			password = u.password
		}
		fmt.Printf("%s/%s/mcp   username: %s   password: %s\n", base, u.tenant, u.name, password)
	}
	if slug := readOnlySlug(users); endpointOwner(users, slug) == users[0].tenant {
		fmt.Printf("# %s also has a read-only endpoint: %s/%s/mcp\n", users[0].tenant, base, slug)
	}
	fmt.Printf("# Add ?scope=mcp:write to the URL to be asked for write access at once.\n# Connected clients are listed at %s/oauth/connections\n", base)
	return guard.Run(ctx)
}

// configure is all that an application with users adds to have clients sign in.
func configure(config *mcpguard.Config, users []user) *logins {
	l := newLogins(users, config.HTTP.PublicURL)
	config.Hierarchy = scopes.Hierarchy{"mcp:write": {"mcp"}}
	config.HTTP.Routes = l.routes()
	config.HTTP.EndpointPath = "/{tenant}/mcp"
	config.HTTP.EndpointTenant = func(_ context.Context, wildcards map[string]string) (string, error) {
		return endpointOwner(users, wildcards["tenant"]), nil
	}
	config.AuthServer = &authserver.Config{
		Name:     "Rows",
		User:     l.current,
		Lookup:   l.lookUp,
		LoginURL: l.prefix + "/login",
		Scopes: []authserver.Scope{
			{Name: "mcp", Description: "Read your team's rows"},
			{Name: "mcp:write", Description: "Add rows", Elevated: true},
		},
	}
	return l
}
