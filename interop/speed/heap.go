package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"time"

	"github.com/mcpguard-go/mcpguard/auth"
)

func (b *bench) heapGrowth(ctx context.Context) error {
	goal := target{"under 64 MiB", func(v float64) bool { return v < 64 }}
	for _, validity := range []string{"valid", "invalid"} {
		grown, err := heapAfterTokens(ctx, b.tokens, validity == "valid")
		if err != nil {
			return err
		}
		b.report(row{
			fmt.Sprintf("%d distinct %s tokens: heap growth", b.tokens, validity), fmt.Sprintf("%.1f MiB", grown), goal, grown,
			"HS256 through the strategy, in process; the live heap after a collection",
		})
	}
	return nil
}

// heapAfterTokens returns the growth in MiB. Each token has its own subject, and an invalid one a wrong signature.
func heapAfterTokens(ctx context.Context, count int, valid bool) (float64, error) {
	newStrategy := func() (*auth.JWT, error) { return auth.NewJWT(auth.JWTConfig{Secret: rand.Text() + rand.Text()}) }
	strategy, err := newStrategy()
	minter := strategy
	if err == nil && !valid {
		minter, err = newStrategy()
	}
	if err != nil {
		return 0, err
	}
	request := httptest.NewRequestWithContext(ctx, http.MethodPost, "/mcp", nil)
	before := liveHeap()
	for i := range count {
		token, err := minter.Mint(auth.Context{ClientID: clientID, Subject: strconv.Itoa(i), TenantID: "acme", Scopes: []string{echoScope}}, time.Hour)
		err = errors.Join(err, ctx.Err())
		if err != nil {
			return 0, err
		}
		request.Header.Set("Authorization", "Bearer "+token)
		switch _, err := strategy.Authenticate(request); {
		case valid && err != nil:
			return 0, err
		case !valid && err == nil:
			return 0, errors.New("an invalid token was accepted")
		}
	}
	defer runtime.KeepAlive(strategy)
	return max(0, liveHeap()-before), nil
}

func liveHeap() float64 {
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}
