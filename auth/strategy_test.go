package auth_test

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
)

func TestBearerToken(t *testing.T) {
	for want, cases := range map[auth.Reason][][]string{
		accepted:                {{"Bearer t"}, {"bEARER   t "}},
		auth.ReasonMissingToken: {nil, {"Bearer"}, {"Bearer  "}, {"Basic t"}, {"t"}},
		invalid:                 {{"Bearer t", "Bearer t"}, {"Bearer " + strings.Repeat("t", 16<<10+1)}},
	} {
		for _, headers := range cases {
			r := httptest.NewRequest(http.MethodGet, "/mcp?access_token=t", nil)
			r.Header["Authorization"] = headers
			if token, err := auth.BearerToken(r); reasonOf(err) != want || (token == "t") != (err == nil) {
				t.Errorf("%.20q: got %.20q, %v; want %q", headers, token, err, want)
			}
		}
	}
}

type issuedBy struct {
	auth.StrategyFunc
	issuer string
}

func (s issuedBy) AuthorizationServers() []string { return []string{s.issuer} }

func TestChainListsEachIssuerOnce(t *testing.T) {
	chain := auth.Chain(issuedBy{issuer: "a"}, issuedBy{issuer: "b"}, issuedBy{issuer: "a"})
	if got := chain.(auth.IssuerLister).AuthorizationServers(); !slices.Equal(got, []string{"a", "b"}) {
		t.Errorf("got %q, want a and b", got)
	}
}
