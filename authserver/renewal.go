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
	// A renewal holds a lease on the grant for at most leaseLifetime, and times out a little sooner.
	leaseLifetime  = 30 * time.Second
	renewalTimeout = 28 * time.Second
	// Other requests poll every leasePoll, for up to leaseWait, until the renewal has finished.
	leasePoll = 20 * time.Millisecond
	leaseWait = 8 * time.Second
	// The provider's new tokens exist nowhere else, so saving them is retried until saveDeadline. The
	// request waits only for saveWait.
	saveRetryInterval = 100 * time.Millisecond
	saveWait          = 5 * time.Second
	saveDeadline      = 10 * time.Minute
	// An expired lease is taken over only after this delay, so that its holder can still save after a store outage.
	takeoverDelay = 10 * saveRetryInterval
)

// renew refreshes the provider's tokens and reads the user's rights again, if due still reports true
// once this process holds the lease. The lease is needed because a provider that rotates refresh
// tokens treats a second use as theft. After a successful renewal, mark updates the grant before it is
// saved.
func (s *Server) renew(ctx context.Context, key grantKey, due func(*grant) bool, mark func(*grant, time.Time)) (*grantRow, error) {
	row, leased, err := s.lease(ctx, key, due)
	if !leased {
		return row, err
	}
	// The provider may invalidate the old refresh token, so its response must be saved even if the request
	// is cancelled.
	ctx = context.WithoutCancel(ctx)
	r := &renewal{before: row, mark: mark}
	r.tokens, r.admitted, r.outcome = s.askUpstream(ctx, row)
	r.at = clock.Now(ctx)
	row, done, err := s.saveWithRetry(ctx, r, saveWait)
	if !done {
		// The goroutine gets its own auditInfo, because the request may still write to the original.
		go s.saveInBackground(withAuditInfo(ctx, auditInfoOf(ctx).route), r)
	}
	return row, cmp.Or(err, r.outcome)
}

// renewal is the result of a refresh at the provider. tokens is nil unless the provider issued new ones.
type renewal struct {
	before   *grantRow
	tokens   *idp.Tokens
	admitted admission
	outcome  error
	mark     func(*grant, time.Time)
	// at is when the provider answered, which may be long before it is saved.
	at time.Time
}

// saveWithRetry saves r. It reports false if r holds new tokens and the store kept failing until timeout.
func (s *Server) saveWithRetry(ctx context.Context, r *renewal, timeout time.Duration) (row *grantRow, done bool, err error) {
	giveUp := clock.Now(ctx).Add(timeout)
	for {
		err = record.Retry(ctx, func() (err error) {
			row, err = s.saveRenewal(ctx, r)
			return err
		})
		if errors.Is(err, state.ErrNotFound) && r.tokens != nil && !s.sharesUpstream(ctx, r.before) {
			// The grant was revoked during the renewal, which revoked only the old tokens at the provider.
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
	spent, _ := s.upstream.secretsOf(r.before) // lease has checked that they can be decrypted.
	if held, err := s.upstream.secretsOf(row); err == nil && *held != *spent {
		// The provider refused a token that the grant no longer uses, so the grant must not be revoked.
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
		g.Upstream.RenewAt = now // The user's rights could not be read, so renew again at the next use.
	}
	return row, s.grants.of(key.user).Save(ctx, row)
}

func causeOf(err error) error {
	if failure, ok := errors.AsType[*refusal](err); ok {
		return failure.cause
	}
	return err
}

// lease waits until the grant no longer needs renewal, or until this process holds the lease.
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

// askUpstream refreshes the provider's tokens and checks the user again. It returns any new tokens
// even if that check fails.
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

// revokeUpstream only logs a failure, because the local revocation holds either way.
func (s *Server) revokeUpstream(ctx context.Context, held *upstreamSecrets) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), httpclient.Timeout)
	defer cancel()
	if err := s.upstream.revoke(ctx, held); err != nil {
		s.config.Logger.WarnContext(ctx, "the provider's tokens could not be revoked", "cause", err)
	}
}
