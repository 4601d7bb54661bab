package authserver_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// directory is a provider with many users. It rotates refresh tokens, and takes a second use for theft.
type directory struct {
	mu sync.Mutex
	// live maps each refresh token that works to its user.
	live    map[string]string
	issued  int
	refuses map[string]*fault
	outage  *fault
}

func (d *directory) answers(w http.ResponseWriter, r *http.Request) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if r.URL.Path == "/user" {
		user, _, _ := strings.Cut(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), ".")
		return d.outage.answers(w, r) || d.refuses[user].answers(w, r) || (&fault{"/user", 200, `{"sub":"` + user + `"}`}).answers(w, r)
	}
	if r.URL.Path != "/token" {
		return false
	}
	user := cmp.Or(r.FormValue("code"), d.live[r.FormValue("refresh_token")])
	if user == "" {
		return (&fault{"/token", 400, `{"error":"invalid_grant"}`}).answers(w, r)
	}
	if d.outage.answers(w, r) || d.refuses[user].answers(w, r) {
		return true
	}
	delete(d.live, r.FormValue("refresh_token"))
	d.issued++
	token := fmt.Sprint(user, ".", d.issued)
	d.live[token] = user
	return (&fault{"/token", 200, fmt.Sprintf(`{"access_token":%q,"refresh_token":%[1]q}`, token)}).answers(w, r)
}

func (d *directory) set(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

// modelToken's times count from the start of the run. never stands for what has not happened.
type modelToken struct {
	access, refresh         string
	issued, used, retiresAt time.Duration
	// checked is when the provider last answered for it.
	checked time.Duration
}

const never = time.Duration(1 << 62)

type modelGrant struct {
	user, client string
	ended        bool
	tokens       []*modelToken
}

// model is what a reader of docs/signin.md expects of two replicas.
type model struct {
	*rand.Rand
	t         *testing.T
	replicas  [2]proxy
	directory *directory
	now       time.Duration
	clients   []string
	grants    []*modelGrant
	// seen counts the outcomes, to show that the runs reach each.
	seen map[string]int
}

func pick[T any](m *model, from []T) T { return from[m.IntN(len(from))] }

func (m *model) replica() proxy { return pick(m, m.replicas[:]) }

func (m *model) user() string { return pick(m, []string{"ann", "bob", "cy"}) }

func (m *model) add(g *modelGrant, answer reply) {
	access, refresh := answer.tokens()
	g.tokens = append(g.tokens, &modelToken{access, refresh, m.now, never, never, -never})
}

func (m *model) signIn() {
	g := &modelGrant{user: m.user(), client: pick(m, m.clients)}
	b := m.replica().browser("")
	answer := form("flow="+b.authorize(g.client).hidden("flow"), "decision=allow")
	var upstream url.Values
	for range 1 + m.IntN(2) {
		upstream = b.send(http.MethodPost, m.replica().base+"/oauth/consent", answer).query()
	}
	back := b.get(m.replica().base + "/auth/callback?" + form("code="+g.user, "state="+upstream.Get("state"), "iss="+m.replicas[0].provider.url)).query()
	admitted := m.directory.outage == nil && m.directory.refuses[g.user] == nil
	mcptest.Equal(m.t, back.Has("code"), admitted)
	if admitted {
		m.add(g, m.replica().redeem(g.client, back.Get("code")))
		m.grants = append(m.grants, g)
	}
}

// expect returns the status and the name of a refresh's outcome, and applies it to the model but for the new tokens.
func (m *model) expect(g *modelGrant, token *modelToken) (status int, outcome string) {
	const idle, asksAgainAfter = 30 * 24 * time.Hour, 30 * time.Second
	asks := m.now-token.checked > asksAgainAfter
	refusal := m.directory.refuses[g.user]
	outage := m.directory.outage
	switch {
	case g.ended || m.now-g.tokens[len(g.tokens)-1].issued >= idle:
		return 400, "gone"
	case m.now >= token.retiresAt:
		g.ended = true
		return 400, "replay"
	case m.now-token.issued >= idle && (token.used == never || m.now-token.used >= idle):
		return 400, "expired"
	case asks && outage != nil && (refusal == nil || refusal.path == "/user" || outage.path == "/token"):
		return 503, "outage"
	case asks && refusal != nil:
		g.ended = true
		return 400, "refused"
	case asks:
		token.checked = m.now
	}
	if token.used != never || token.retiresAt != never {
		return 200, "repeat"
	}
	token.used = m.now
	for _, other := range g.tokens {
		if other != token {
			other.retiresAt = min(other.retiresAt, m.now+10*time.Second)
		}
	}
	return 200, "rotation"
}

func (m *model) refresh(g *modelGrant, token *modelToken, racers int) {
	status, outcome := m.expect(g, token)
	m.seen[outcome]++
	first := m.IntN(2)
	var sent atomic.Int32
	for _, answer := range race(racers, func() reply { return m.replicas[(first+int(sent.Add(1)))%2].refresh(g.client, token.refresh) }) {
		if answer.is(status).status == 200 {
			m.add(g, answer)
		}
	}
}

func (m *model) step() {
	action := m.IntN(20)
	user := m.user()
	// Most requests are for grants that have not ended.
	recent := slices.DeleteFunc(slices.Clone(m.grants), func(g *modelGrant) bool { return g.ended && m.IntN(20) > 0 })
	recent = recent[max(0, len(recent)-2):]
	switch {
	case action == 0:
		m.clients = append(m.clients, m.replica().newClient())
	case action == 1:
		m.directory.set(func() { m.directory.refuses[user] = pick(m, []*fault{nil, nil, new(pick(m, lastingFaults))}) })
	case action == 2:
		m.directory.set(func() { m.directory.outage = pick(m, []*fault{nil, nil, new(pick(m, passingFaults))}) })
	case action <= 6:
		passed := pick(m, []time.Duration{40 * time.Second, 40 * time.Second, 31 * time.Minute, 11 * 24 * time.Hour})
		m.now += passed
		m.replicas[0].Advance(passed)
		m.replicas[1].Advance(passed)
	case action <= 9 || len(recent) == 0:
		m.signIn()
	default:
		m.use(pick(m, recent), action)
	}
}

func (m *model) use(g *modelGrant, action int) {
	switch latest := g.tokens[len(g.tokens)-1]; {
	case action == 10:
		m.replica().post("/oauth/revoke", "token="+pick(m, g.tokens).refresh).is(200)
		g.ended = true
	case len(g.tokens) > 25: // The limits on tokens have tests of their own.
	case action <= 13:
		m.refresh(g, pick(m, g.tokens), 1)
	default:
		m.refresh(g, latest, 1+m.IntN(3))
	}
}

func (m *model) check(g *modelGrant) {
	token := pick(m, g.tokens)
	if at := m.replica(); g.ended || m.now-token.issued >= time.Hour {
		at.fails(token.access)
	} else {
		mcptest.Equal(m.t, at.works(token.access), g.user+"@acme [mcp]")
	}
}

func TestTwoReplicasFollowTheModel(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			d := &directory{live: map[string]string{}, refuses: map[string]*fault{}}
			x := startProxy(t, fronted(t, script{}, d.answers), admitEveryone)
			m := &model{Rand: rand.New(rand.NewPCG(seed, 1)), t: t, replicas: [2]proxy{x, x.replica(admitEveryone)}, directory: d, clients: []string{x.client}, seen: seen} //nolint:gosec // The runs must repeat.
			for range 150 {
				m.step()
				for _, g := range m.grants[max(0, len(m.grants)-3):] {
					m.check(g)
				}
			}
			for _, g := range m.grants {
				m.check(g)
			}
		})
	}
	t.Log(seen)
	for _, outcome := range []string{"rotation", "repeat", "replay", "outage", "refused", "gone"} {
		if seen[outcome] == 0 {
			t.Errorf("no run reached the outcome %q", outcome)
		}
	}
}
