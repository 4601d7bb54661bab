package redis

import (
	"context"
	_ "embed" // for the scripts
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/mcpguard-go/mcpguard/internal/clock"
)

var (
	//go:embed lua/common.lua
	commonSource string
	//go:embed lua/write.lua
	writeSource string
	//go:embed lua/list.lua
	listSource string
	//go:embed lua/sweep.lua
	sweepSource string

	writeScript = newScript(writeSource)
	listScript  = newScript(listSource)
	sweepScript = newScript(sweepSource)
)

type script struct{ source, hash string }

func newScript(body string) script {
	source := commonSource + body
	return script{source, redis.NewScript(source).Hash()}
}

// sentOnce is a command that go-redis does not repeat when its reply is lost.
// A repeated write could apply twice, or conflict with itself.
type sentOnce struct{ *redis.Cmd }

func (sentOnce) NoRetry() bool { return true }

// run runs a script on one space.
func (s *store) run(ctx context.Context, script script, space string, args ...any) *redis.Cmd {
	keys := s.layout.keys(space)
	send := func(command, body string) *redis.Cmd {
		cmd := redis.NewCmd(ctx, slices.Concat([]any{command, body, len(keys)}, keys, []any{space, clock.Now(ctx).UnixMilli()}, args)...)
		cmd.SetFirstKeyPos(3)
		cmd.SetErr(s.client.Process(ctx, sentOnce{cmd}))
		return cmd
	}
	cmd := send("evalsha", script.hash)
	// After NOSCRIPT nothing has run, so it is safe to send the script again.
	if redis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
		return send("eval", script.source)
	}
	return cmd
}
