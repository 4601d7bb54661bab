package transport

import (
	"regexp"
	"strings"
	"testing"
)

// FuzzChallenge holds that no text can add a parameter, a scope or a header to a challenge.
func FuzzChallenge(f *testing.F) {
	f.Add("team:a:write", "expired", "https://a.test/m")
	f.Add("a admin", `x", scope="admin`, "https://a.test/\r\nSet-Cookie: a")
	f.Add(`a\`, `\`, `"`)
	shape := regexp.MustCompile(`^Bearer realm="mcp", error="e", scope="([ !#-\[\]-~]+)"(, resource_metadata="[ !#-\[\]-~]+")?(, error_description="[ !#-\[\]-~]{1,200}")?$`)
	f.Fuzz(func(t *testing.T, scope, description, url string) {
		header := challenge{realm: "mcp", metadataURL: url, code: "e", description: description, scopes: []string{"base", scope}}.String()
		found := shape.FindStringSubmatch(header)
		if found == nil || found[1] != "base" && (found[1] != "base "+scope || strings.Contains(scope, " ")) {
			t.Fatalf("malformed: %s", header)
		}
	})
}
