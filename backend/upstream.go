package backend

import (
	"context"

	"github.com/mcpguard-go/mcpguard/auth"
)

type upstreamFunc = func(context.Context) (auth.Secret, error)

type upstreamKey struct{}

// withUpstream adds b's source of upstream tokens to ctx, so that backends without their own can use it.
func (b *Backend) withUpstream(ctx context.Context) context.Context {
	if b == nil || b.upstream == nil {
		return ctx
	}
	return context.WithValue(ctx, upstreamKey{}, b.upstream)
}

func upstreamFuncOf(ctx context.Context) upstreamFunc {
	proxy, _ := ctx.Value(upstreamKey{}).(upstreamFunc)
	return proxy
}

func upstreamToken(ctx context.Context, who *auth.Context) (string, error) {
	proxy := upstreamFuncOf(ctx)
	if proxy == nil || who.Kind == auth.KindLocal {
		return "", noCredential("the caller did not sign in through the OAuth proxy")
	}
	token, err := proxy(ctx)
	return token.Reveal(), err
}
