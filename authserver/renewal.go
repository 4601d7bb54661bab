package authserver

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/record"
	"github.com/mcpguard-go/mcpguard/state"
)

const (
	// A process that renews holds the grant for this long at most, and gives up a little sooner.
	leaseLifetime  = 30 * time.Second
	renewalTimeout = 28 * time.Second
	// Others look this often, for this long, whether it has finished.
	leasePoll = 20 * time.Millisecond
	leaseWait = 8 * time.Second
	// New tokens exist nowhere else, so saving them is tried this often. The request waits only for saveWait.
	saveRetryInterval = 100 * time.Millisecond
	saveWait          = 5 * time.Second
	saveDeadline      = 10 * time.Minute
	// A lease that was never ended is left this long more, for a holder whose store has only just come back.
	takeoverDelay = 10 * saveRetryInterval
)

// renew refreshes the provider's tokens and reads the user's rights again, if
// due still says so once this process holds the lease. A provider that rotates
// refresh tokens would take a second attempt for theft. mark is saved with the outcome.
func (s *Server) renew(ctx context.Context, key grantKey, due func(*grant) bool, mark func(*grant, time.Time)) (*grantRow, error) {
	row, leased, err := s.lease(ctx, key, due)
	if !leased {
		return row, err
	}
	// Once asked, the provider may have spent the refresh token, so its answer must be saved.
	ctx = context.WithoutCancel(ctx)
	r := &renewal{before: row, mark: mark}
	r.tokens, r.admitted, r.outcome = s.askUpstream(ctx, row)
	r.at = clock.Now(ctx)
	row, done, err := s.saveWithRetry(ctx, r, saveWait)
	if !done {
		// The request's party is not this goroutine's to read.
		go s.saveInBackground(withAuditInfo(ctx, auditInfoOf(ctx).route), r)
	}
	return row, cmp.Or(err, r.outcome)
}

// renewal is what came of asking the provider. tokens is nil unless it gave new ones.
type renewal struct {
	before   *grantRow
	tokens   *idp.Tokens
	admitted admission
	outcome  error
	mark     func(*grant, time.Time)
	// at is when the provider answered, which may be long before it is saved.
	at time.Time
}

// saveWithRetry saves r, and reports false if the store has failed for all of patience while r holds new tokens.
func (s *Server) saveWithRetry(ctx context.Context, r *renewal, timeout time.Duration) (row *grantRow, done bool, err error) {
	giveUp := clock.Now(ctx).Add(timeout)
	for {
		err = record.Retry(ctx, func() (err error) {
			row, err = s.saveRenewal(ctx, r)
			return err
		})
		if errors.Is(err, state.ErrNotFound) && r.tokens != nil && !s.sharesUpstream(ctx, r.before) {
			// The grant was revoked meanwhile, with the tokens that these replace.
			s.revokeUpstream(ctx, &upstreamSecrets{r.tokens.Access, r.tokens.Refresh})
		}
		done = err == nil || r.tokens == nil || isRefusal(err) || record.Gone(err)
		if done || clock.Now(ctx).After(giveUp) {
			return row, done, err
		}
		time.Sleep(saveRetryInterval)
	}
}

func (s *Server) saveInBackground(ctx context.Context, r *renewal) {
	if _, done, err := s.saveWithRetry(ctx, r, saveDeadline); !done {
		s.config.Logger.ErrorContext(ctx, "the provider's new tokens could not be saved, so the user may have to sign in again",
			"subject", r.before.Value.Subject, "cause", err)
	}
}

// saveRenewal stores r and ends the lease, unless another process has renewed the grant since.
func (s *Server) saveRenewal(ctx context.Context, r *renewal) (*grantRow, error) {
	key := r.before.Value.key(r.before.Key)
	row, err := s.findGrant(ctx, key)
	if err != nil {
		return nil, err
	}
	spent, _ := s.upstream.secretsOf(r.before) // The lease was taken only because they open.
	if held, err := s.upstream.secretsOf(row); err == nil && *held != *spent {
		// A refusal was then of a token that is no longer the grant's.
		if isRefusal(r.outcome) && r.tokens == nil {
			r.outcome = errors.New("another renewal of the grant has overtaken this one")
		}
		if !isRefusal(r.outcome) {
			return row, nil
		}
	}
	g := &row.Value
	now := clock.Now(ctx)
	g.Upstream.LeasedUntil = time.Time{}
	if r.tokens == nil {
		s.upstream.reseal(g, key)
	} else if err := s.upstream.keep(g, key, r.tokens, r.at); err != nil {
		return nil, err
	}
	switch {
	case isRefusal(r.outcome), r.outcome == nil && !s.applyRights(g, r.admitted.User):
		s.config.Logger.InfoContext(ctx, "the provider no longer admits a user", "subject", g.Subject, "cause", causeOf(r.outcome))
		return nil, s.endAsInvalid(ctx, row, endedByProvider, "The sign-in at the provider has ended.")
	case r.outcome == nil:
		g.storeAdmission(r.admitted)
		r.mark(g, r.at)
	case r.tokens != nil:
		g.Upstream.RenewAt = now // The rights have yet to be read.
	}
	return row, s.grants.of(key.user).Save(ctx, row)
}

func causeOf(err error) error {
	if failure, ok := errors.AsType[*refusal](err); ok {
		return failure.cause
	}
	return err
}

// lease waits until the grant is no longer due, or this process may renew it.
func (s *Server) lease(ctx context.Context, key grantKey, due func(*grant) bool) (row *grantRow, leased bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, leaseWait)
	defer cancel()
	began := time.Now()
	for {
		row, err = s.findGrant(ctx, key)
		if err != nil || !due(&row.Value) {
			return row, false, err
		}
		if _, err := s.upstream.secretsOf(row); err != nil {
			return nil, false, err
		}
		now := clock.Now(ctx)
		held := row.Value.Upstream
		abandoned := reached(held.LeasedUntil, now) && time.Since(began) >= takeoverDelay
		if held.LeasedUntil.IsZero() || abandoned {
			held.LeasedUntil = now.Add(leaseLifetime)
			err = s.grants.of(key.user).Save(context.WithoutCancel(ctx), row)
			if !errors.Is(err, state.ErrConflict) {
				return row, err == nil, err
			}
		}
		select {
		case <-ctx.Done():
			return nil, false, errors.New("another renewal of the grant has not finished")
		case <-time.After(leasePoll):
		}
	}
}

// askUpstream returns new tokens if it got any, also when it then cannot admit their holder.
func (s *Server) askUpstream(ctx context.Context, row *grantRow) (fresh *idp.Tokens, _ admission, _ error) {
	ctx, cancel := context.WithTimeout(ctx, renewalTimeout)
	defer cancel()
	u := s.upstream
	held, err := u.secretsOf(row)
	if err != nil {
		return nil, admission{}, err
	}
	at, err := u.endpoints(ctx)
	if err != nil {
		return nil, admission{}, err
	}
	tokens := &idp.Tokens{Access: held.Access}
	if held.Refresh != "" {
		fresh, err = u.refresh(ctx, at, held.Refresh)
		if idp.EndsGrant(err) {
			err = notAdmitted(err)
		}
		tokens = fresh
	} else if reached(row.Value.Upstream.Expires, clock.Now(ctx)) {
		err = notAdmitted(errors.New("the access token has expired, and the provider gave no refresh token"))
	}
	if err != nil {
		return nil, admission{}, err
	}
	admitted, err := u.admit(ctx, at, login{tokens: tokens, fresh: fresh != nil, earlier: &row.Value})
	return fresh, admitted, err
}

// revokeUpstream does its best: our own revocation stands either way.
func (s *Server) revokeUpstream(ctx context.Context, held *upstreamSecrets) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), httpclient.Timeout)
	defer cancel()
	if err := s.upstream.revoke(ctx, held); err != nil {
		s.config.Logger.WarnContext(ctx, "the provider's tokens could not be revoked", "cause", err)
	}
}
