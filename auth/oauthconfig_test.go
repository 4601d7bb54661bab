package auth_test

import (
	"strings"
	"testing"

	"github.com/mcpguard-go/mcpguard/auth"
)

func TestOAuthCannotBeSetToASymmetricAlgorithm(t *testing.T) {
	_, err := auth.NewOAuth(auth.OAuthConfig{Issuer: newBench(t).url, Audiences: []string{audience}, Algorithms: []string{"HS256"}})
	if err == nil || !strings.Contains(err.Error(), "OAUTH_ALGORITHMS") {
		t.Errorf("got %v, want an error that names OAUTH_ALGORITHMS", err)
	}
}
