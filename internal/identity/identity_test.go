package identity

import (
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
)

// Stored keys are made of these values: a change would orphan users' data.
func TestTagsNeverChange(t *testing.T) {
	ann := auth.Context{Kind: auth.KindToken, Namespace: "main", Issuer: "iss", TenantID: "acme", Subject: "ann", ClientID: "app", Scopes: []string{"a"}}
	for i, c := range []struct{ got, want string }{
		{Tag(), "47DEQpj8HBSa-_TImW-5JA"},
		{Tag(""), "bjQLnP-zepicpUTmu3gKLA"},
		{Tag("ab", "c"), "wVC1NqDXRQ9dBA2NrI9pJA"},
		{Tag("a", "bc"), "6hzGcrF6XJnSc1A6KYll7w"},
		{Tag(strings.Repeat("é", 150)), "JjIT0l5jycKtLvARas04AA"},
		{Owner(&ann), "L_jaI7JjqJ930YaIekz_DA"},
		{Owner(nil), "47DEQpj8HBSa-_TImW-5JA"},
	} {
		if c.got != c.want {
			t.Errorf("case %d: got %s, want %s", i, c.got, c.want)
		}
	}
}
