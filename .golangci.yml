version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gocritic
    - gosec
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    depguard:
      # A rule denies its packages to all files but those that it lists after "!", so a new
      # package starts at the bottom. docs/architecture.md has the order.
      rules:
        programs:
          files:
            - "!$test"
            - "!${config-path}/{examples,cmd,interop}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/examples, desc: imports point down}
            - {pkg: github.com/mcpguard-go/mcpguard/cmd, desc: imports point down}
            - {pkg: github.com/mcpguard-go/mcpguard/interop, desc: imports point down}
        guardtest-otelguard-and-sdkguard:
          files:
            - "!$test"
            - "!${config-path}/{examples,cmd,interop}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/guardtest, desc: imports point down}
            - {pkg: github.com/mcpguard-go/mcpguard/otelguard, desc: imports point down}
            - {pkg: github.com/mcpguard-go/mcpguard/sdkguard, desc: imports point down}
        root:
          files:
            - "!$test"
            - "!${config-path}/{examples,cmd,interop,guardtest,otelguard,sdkguard}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard$, desc: imports point down}
        mcp-go-adapter:
          files:
            - "!$test"
            - "!${config-path}/*.go"
            - "!${config-path}/{guardtest,internal/mcpgo}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/internal/mcpgo, desc: imports point down}
        transport:
          files:
            - "!$test"
            - "!${config-path}/*.go"
            - "!${config-path}/{examples,cmd,interop,guardtest,otelguard,sdkguard,internal/mcpgo}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/transport, desc: imports point down}
        policy:
          files:
            - "!$test"
            - "!${config-path}/*.go"
            - "!${config-path}/{guardtest,sdkguard,internal/mcpgo}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/internal/policy, desc: the gate sees it as transport.Policy}
        authserver:
          files:
            - "!$test"
            - "!${config-path}/*.go"
            - "!${config-path}/{examples,cmd,interop,guardtest,otelguard,sdkguard}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/authserver, desc: imports point down}
        backend-and-appkey:
          files:
            - "!$test"
            - "!${config-path}/*.go"
            - "!${config-path}/{examples,cmd,interop,guardtest,otelguard,sdkguard,authserver}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/appkey, desc: imports point down}
            - {pkg: github.com/mcpguard-go/mcpguard/backend, desc: imports point down}
        state:
          files:
            - "!$test"
            - "!${config-path}/*.go"
            - "!${config-path}/{examples,cmd,interop,guardtest,otelguard,sdkguard,internal/mcpgo,transport,internal/policy,authserver,backend,appkey,state,internal/record}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/internal/record, desc: imports point down}
            - {pkg: github.com/mcpguard-go/mcpguard/state, desc: imports point down}
        scopes:
          files:
            - "!$test"
            - "!${config-path}/*.go"
            - "!${config-path}/{examples,cmd,interop,guardtest,otelguard,sdkguard,internal/mcpgo,transport,internal/policy,authserver,backend,appkey,state}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/scopes, desc: imports point down}
        mcp-go:
          files:
            - "!$test"
            - "!${config-path}/*.go"
            - "!${config-path}/{examples,cmd,interop,guardtest,internal/mcpgo,internal/mcpclient,internal/mcptest}/**"
          deny:
            - {pkg: github.com/mark3labs/mcp-go, desc: the core knows no MCP SDK}
        official-sdk:
          files:
            - "!$test"
            - "!${config-path}/{examples,interop,sdkguard}/**"
          deny:
            - {pkg: github.com/modelcontextprotocol/go-sdk, desc: it belongs in sdkguard}
        auth:
          files: ["!$test", "${config-path}/tenant/**"]
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/auth$, desc: imports point down}
        drivers:
          files:
            - "!$test"
            - "!${config-path}/{examples,cmd,interop}/**"
          deny:
            - {pkg: github.com/mcpguard-go/mcpguard/state/postgres, desc: a program links its own drivers}
            - {pkg: github.com/mcpguard-go/mcpguard/state/redis, desc: a program links its own drivers}
            - {pkg: github.com/mcpguard-go/mcpguard/state/sqlite, desc: a program links its own drivers}
        jwx:
          files:
            - "!$test"
            - "!${config-path}/{internal/jose,interop/speed}/**"
          deny:
            - {pkg: github.com/lestrrat-go/jwx, desc: use internal/jose}
        sqlite:
          files:
            - "!$test"
            - "!${config-path}/{state/sqlite,examples,interop}/**"
          deny:
            - {pkg: modernc.org/sqlite, desc: it belongs in state/sqlite}
        pgx:
          files:
            - "!$test"
            - "!${config-path}/{state/postgres,examples,interop}/**"
          deny:
            - {pkg: github.com/jackc/pgx, desc: it belongs in state/postgres}
        go-redis:
          files:
            - "!$test"
            - "!${config-path}/{state/redis,examples,interop}/**"
          deny:
            - {pkg: github.com/redis/go-redis, desc: it belongs in state/redis}
        opentelemetry:
          files:
            - "!$test"
            - "!${config-path}/{otelguard,examples,interop}/**"
          deny:
            - {pkg: go.opentelemetry.io, desc: it belongs in otelguard}
    gosec:
      # These flag names such as "token" and every path or URL held in a variable.
      excludes: [G101, G107, G117, G204, G304, G702, G703, G704, G705, G706, G710]
    nolintlint:
      allow-unused: true
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _test\.go
        linters: [gosec, bodyclose]
      - path: _test\.go
        text: "unused-parameter|RequireOthers is deprecated"
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/mcpguard-go/mcpguard]
