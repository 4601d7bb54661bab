package rule

import (
	"context"
	"slices"
	"sync"

	"github.com/mcpguard-go/mcpguard/auth"
	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// MaxTargets is how many different checks of a target one task may pass.
const MaxTargets = 1000

// Ledger records every check that a task's call has passed, so that whoever
// asks about the task later must pass them too. A nil Ledger records nothing.
type Ledger struct {
	owner identity.Identity
	// parent is the ledger of the task that started this task, since its result may quote this one's.
	parent *Ledger
	// targetsOf, if set, is the ledger whose targets this one repeats.
	targetsOf *Ledger

	mu sync.Mutex
	// Only scopes that the owner holds get here, so the token bounds this list.
	needs []Need
	// presumed counts the needs at the start of the list that NewStrictLedger assumed and no check asked for.
	presumed int
	targets  []TargetCheck
}

// TargetCheck repeats the check of a caller's rights on one target.
type TargetCheck struct {
	// Rule and Key tell one check from another.
	Rule *Rule
	Key  string
	// Bytes is the size of the arguments that Repeat keeps.
	Bytes  int
	Repeat func(ctx context.Context) *auth.Error
}

// LedgerKey is the context key under which a task's *Ledger is found.
type LedgerKey struct{}

// LedgerFrom returns the ledger of the task that ctx belongs to, or nil.
func LedgerFrom(ctx context.Context) *Ledger {
	ledger, _ := ctx.Value(LedgerKey{}).(*Ledger)
	return ledger
}

// NewLedger returns an empty ledger for a task that the context's caller starts.
func NewLedger(ctx context.Context) *Ledger {
	return &Ledger{owner: identity.Of(identity.Caller(ctx)), parent: LedgerFrom(ctx)}
}

// NewStrictLedger is NewLedger for a task whose rules are not known yet. Its readers need every scope that the caller holds.
func NewStrictLedger(ctx context.Context) *Ledger {
	ledger := NewLedger(ctx)
	if who := identity.Caller(ctx); who != nil && len(who.Scopes) > 0 {
		ledger.needs = []Need{{Scopes: who.Scopes}}
		ledger.presumed = 1
	}
	return ledger
}

// ShareTargets makes l repeat the target checks of other, if both have the same owner. l must not be in use yet.
func (l *Ledger) ShareTargets(other *Ledger) {
	if l.owner == other.owner {
		l.targetsOf = other
	}
}

// NoteNeed records that who met need. A check that a handler makes as another caller is not recorded.
func (l *Ledger) NoteNeed(who *auth.Context, need Need) {
	if l == nil || len(need.Scopes) == 0 {
		return
	}
	l.parent.NoteNeed(who, need)
	if l.owner == identity.Of(who) {
		l.add(need)
	}
}

func (l *Ledger) add(need Need) {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := func(other Need) bool { return other.AnyOf == need.AnyOf && slices.Equal(other.Scopes, need.Scopes) }
	if !slices.ContainsFunc(l.needs[l.presumed:], known) {
		l.needs = append(l.needs, Need{Scopes: slices.Clone(need.Scopes), AnyOf: need.AnyOf})
	}
}

// NoteTarget records that who passed check. It refuses a check that the ledger has no room for.
func (l *Ledger) NoteTarget(who *auth.Context, check TargetCheck) *auth.Error {
	if l == nil {
		return nil
	}
	if refusal := l.parent.NoteTarget(who, check); refusal != nil || l.owner != identity.Of(who) {
		return refusal
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if slices.ContainsFunc(l.targets, func(other TargetCheck) bool { return other.Rule == check.Rule && other.Key == check.Key }) {
		return nil
	}
	if len(l.targets) == MaxTargets {
		return rpc.Refusef(auth.ReasonTooLarge, "one task may act on %d targets", MaxTargets)
	}
	l.targets = append(l.targets, check)
	return nil
}

// WithoutTargets returns a new ledger with the scopes of l and of earlier, which may be nil.
func (l *Ledger) WithoutTargets(earlier *Ledger) *Ledger {
	merged := &Ledger{owner: l.owner}
	for _, from := range []*Ledger{earlier, l} {
		if from != nil {
			needs, _ := from.snapshot()
			for _, need := range needs {
				merged.add(need)
			}
		}
	}
	return merged
}

// Bytes returns the size of the arguments that the ledger keeps.
func (l *Ledger) Bytes() (total int) {
	_, targets := l.snapshot()
	for _, check := range targets {
		total += check.Bytes
	}
	return total
}

func (l *Ledger) snapshot() ([]Need, []TargetCheck) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.needs, l.targets
}

// Repeat returns nil if the context's caller passes every recorded check now.
// If the caller is itself running a task, that task's ledger records the checks too.
func (l *Ledger) Repeat(ctx context.Context, settings *Settings) *auth.Error {
	who := identity.Caller(ctx)
	reader := LedgerFrom(ctx)
	needs, targets := l.snapshot()
	if l.targetsOf != nil {
		_, targets = l.targetsOf.snapshot()
	}
	if refusal := settings.CheckAll(who, needs); refusal != nil {
		return refusal
	}
	for _, check := range targets {
		if refusal := check.Repeat(ctx); refusal != nil {
			return refusal
		}
		if refusal := reader.NoteTarget(who, check); refusal != nil {
			return refusal
		}
	}
	for _, need := range needs[l.presumed:] {
		reader.NoteNeed(who, need)
	}
	return nil
}
