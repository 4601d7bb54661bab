package authserver_test

import (
	"context"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard"
	"github.com/mcpguard-go/mcpguard/authserver"
	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

func TestTwoHoldersOfARefreshTokenCannotBothKeepRefreshing(t *testing.T) {
	for _, copyRefreshesInTheGrace := range []bool{false, true} {
		f := start(t)
		id := f.newClient()
		_, first := f.signIn("ann", id)
		_, mine := f.refresh(id, first).tokens()
		_, copied := f.refresh(id, first).tokens()
		access, mine := f.refresh(id, mine).tokens()
		if copyRefreshesInTheGrace {
			_, copied = f.refresh(id, copied).tokens()
			access, mine = f.refresh(id, mine).tokens()
		}
		f.Advance(10 * time.Second)
		f.refresh(id, copied).refused(400, "invalid_grant")
		f.fails(access)
		f.refresh(id, mine).refused(400, "invalid_grant")
		mcptest.Contains(t, f.log.String(), `level=WARN msg="OAuth replay"`)
	}
}

func TestRefreshCanBeRetriedAfterALostResponse(t *testing.T) {
	f := start(t)
	id := f.newClient()
	_, first := f.signIn("ann", id)
	var kept string
	for range 40 {
		f.Advance(time.Hour)
		_, kept = f.refresh(id, first).tokens()
	}
	access, _ := f.refresh(id, kept).tokens()
	f.Advance(10 * time.Second)
	f.works(access)
	f.refresh(id, first).refused(400, "invalid_grant")
	f.fails(access)
}

func TestConcurrentRefreshesByOneClientKeepWorking(t *testing.T) {
	f := start(t)
	id := f.newClient()
	_, current := f.signIn("ann", id)
	for hour := range 80 {
		f.Advance(time.Hour)
		replies := race(3, func() reply { return f.refresh(id, current) })
		for _, raced := range replies {
			raced.is(200)
		}
		current = replies[hour%3].field("refresh_token")
	}
	for range 40 {
		_, current = f.refresh(id, current).tokens()
	}
}

// startWithLookup also returns a slot for a function that the next Lookup calls once.
func startWithLookup(t *testing.T) (*fixture, *atomic.Pointer[func()]) {
	meanwhile := new(atomic.Pointer[func()])
	return start(t, func(c *mcpguard.Config) {
		c.AuthServer.Lookup = func(_ context.Context, subject, tenant string) (authserver.User, error) {
			if do := meanwhile.Swap(nil); do != nil {
				(*do)()
			}
			return authserver.User{Subject: subject, TenantID: tenant, Scopes: []string{"mcp"}}, nil
		}
	}), meanwhile
}

func TestSlowLookupDoesNotShortenTheGracePeriod(t *testing.T) {
	f, meanwhile := startWithLookup(t)
	id := f.newClient()
	_, first := f.signIn("ann", id)
	_, second := f.refresh(id, first).tokens()
	meanwhile.Store(new(func() { f.Advance(20 * time.Second) }))
	f.refresh(id, second).is(200)
	f.refresh(id, first).is(200)
}

func TestOnlyOneOfTwoFirstReleaseRefreshTokensSurvives(t *testing.T) {
	f := start(t)
	id := f.newClient()
	_, first := f.signIn("ann", id)
	_, mine := f.refresh(id, first).tokens()
	_, copied := f.refresh(id, first).tokens()
	f.rewriteGrants(func(g object) {
		g["refresh"] = []object{{"hash": secrets.Hash(mine)}, {"hash": secrets.Hash(copied)}}
	})
	f.Advance(29 * 24 * time.Hour)
	access, _ := f.refresh(id, mine).tokens()
	f.Advance(10 * time.Second)
	f.refresh(id, copied).refused(400, "invalid_grant")
	f.fails(access)
}

func TestLifetimesAreConfigurable(t *testing.T) {
	f := start(t, func(c *mcpguard.Config) {
		c.AuthServer.AccessTokenTTL = 10 * time.Minute
		c.AuthServer.RefreshTokenTTL = time.Hour
		c.AuthServer.GrantMaxAge = 2 * time.Hour
	})
	id := f.newClient()
	access, refresh := f.signIn("ann", id)
	_, neverRotated := f.signIn("ann", id)
	f.Advance(10 * time.Minute)
	f.fails(access)
	f.refresh(id, neverRotated).is(200)
	f.Advance(45 * time.Minute)
	answer := f.refresh(id, refresh)
	mcptest.Equal(t, answer.field("expires_in"), "600")
	f.refresh(id, neverRotated).is(200)
	f.Advance(59 * time.Minute)
	f.refresh(id, neverRotated).refused(400, "invalid_grant")

	answer = f.refresh(id, answer.field("refresh_token"))
	mcptest.Equal(t, mcptest.Must(strconv.Atoi(answer.field("expires_in"))) <= 360, true)
	access, refresh = answer.tokens()
	f.Advance(6 * time.Minute)
	f.fails(access)
	f.refresh(id, refresh).refused(400, "invalid_grant")
}

func TestALowerMaxAgeHoldsForExistingGrants(t *testing.T) {
	f := start(t)
	id := f.newClient()
	access, refresh := f.signIn("ann", id)
	stricter := start(t, beside(f), func(c *mcpguard.Config) {
		c.HTTP.PublicURL = f.base
		c.AuthServer.GrantMaxAge = time.Minute
	})
	stricter.works(access)
	stricter.Advance(time.Minute)
	stricter.fails(access)
	stricter.refresh(id, refresh).refused(400, "invalid_grant")
}

func TestGracePeriodIsCheckedAtRequestArrival(t *testing.T) {
	f, meanwhile := startWithLookup(t)
	id := f.newClient()
	_, first := f.signIn("ann", id)
	_, second := f.refresh(id, first).tokens()
	_, third := f.refresh(id, second).tokens()
	meanwhile.Store(new(func() {
		f.Advance(20 * time.Second)
		f.refresh(id, third)
	}))
	f.refresh(id, first).is(200)
}

func TestRedeemingASupersededTokenRetiresNoOther(t *testing.T) {
	f := start(t)
	id := f.newClient()
	_, first := f.signIn("ann", id)
	_, kept := f.refresh(id, first).tokens()
	_, dropped := f.refresh(id, first).tokens()
	_, kept = f.refresh(id, kept).tokens()
	f.refresh(id, dropped).is(200)
	f.Advance(time.Hour)
	f.refresh(id, kept).is(200)
}
