package authserver

import (
	"crypto/rand"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/identity"
	"github.com/mcpguard-go/mcpguard/internal/secrets"
)

// A dynamically registered client gets an ID that encodes its registration, so that anonymous requests
// cannot fill the store.
//
// The ID has a checksum that ties it to the issuer. It is not signed, so there is no key to lose or
// leak. A forged ID gives no more than registering would, because the operator's policy is applied at
// each use.

// selfContainedPrefix holds the format's version.
const selfContainedPrefix = "mgi1_"

const (
	idNonceLength = 16
	// No field of an ID can contain this byte.
	idSeparator = "\n"
)

var plainID = regexp.MustCompile(`^[A-Za-z0-9._-]+$`)

// The flags of a registration.
const (
	flagRefreshes      = "r"
	flagSecretOptional = "o"
)

// clientID returns a new ID for c. If c has several redirect URIs, the ID holds their hashes, to limit its length.
func (s *Server) clientID(c *client) string {
	flags := ""
	if c.Refreshes {
		flags += flagRefreshes
	}
	if c.secretOptional {
		flags += flagSecretOptional
	}
	only := c.RedirectURIs[0]
	tags := ""
	if len(c.RedirectURIs) > 1 {
		only = ""
		for _, uri := range c.RedirectURIs {
			tags += redirectTag(uri)
		}
	}
	fields := strings.Join([]string{rand.Text()[:idNonceLength], flags, c.SecretHash, c.Name, only}, idSeparator)
	body := selfContainedPrefix + base64.RawURLEncoding.EncodeToString([]byte(fields)) + "." + tags
	return body + s.checksum(body)
}

func (s *Server) checksum(body string) string { return identity.Tag("client", s.config.Issuer, body) }

func redirectTag(uri string) string { return identity.Tag("redirect", withoutLoopbackPort(uri)) }

// decodeClientID returns the registration that id holds, or nil.
func (s *Server) decodeClientID(id string) *client {
	end := len(id) - identity.TagLength
	if end < 0 || len(id) > secrets.MaxClientIDBytes || id[end:] != s.checksum(id[:end]) {
		return nil
	}
	encoded, tags, _ := strings.Cut(strings.TrimPrefix(id[:end], selfContainedPrefix), ".")
	decoded, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	fields := strings.Split(string(decoded), idSeparator)
	if err != nil || len(fields) != 5 || !plainID.MatchString(id) {
		return nil
	}
	flags := fields[1]
	c := &client{
		ID: id, Name: displayName(fields[3]), AuthMethod: methodNone, SecretHash: fields[2], redirectTags: tags,
		Refreshes: strings.Contains(flags, flagRefreshes), secretOptional: strings.Contains(flags, flagSecretOptional),
	}
	if c.SecretHash != "" {
		c.AuthMethod = methodBasic
	}
	if fields[4] != "" {
		c.RedirectURIs = fields[4:]
	}
	return c
}

// hasRedirect reports whether the client has registered uri.
func (c *client) hasRedirect(uri string) bool {
	wanted := redirectTag(uri)
	for tags := c.redirectTags; len(tags) >= identity.TagLength; tags = tags[identity.TagLength:] {
		if tags[:identity.TagLength] == wanted {
			return true
		}
	}
	return slices.ContainsFunc(c.RedirectURIs, func(registered string) bool { return sameRedirect(registered, uri) })
}
