package idp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

// ErrNoMetadata means that the issuer answered, but with no usable discovery document.
var ErrNoMetadata = errors.New("no discovery document")

// Metadata is an authorization server's discovery document (RFC 8414, OpenID Connect Discovery).
type Metadata struct {
	Fields map[string]json.RawMessage
}

// Text returns a field that is a string, or "".
func (m *Metadata) Text(name string) (text string) {
	_ = json.Unmarshal(m.Fields[name], &text) // On an error, text stays empty.
	return text
}

// List returns a field that is an array of strings, or nil.
func (m *Metadata) List(name string) (list []string) {
	if json.Unmarshal(m.Fields[name], &list) != nil {
		return nil
	}
	return list
}

// Flag reports whether a field is true.
func (m *Metadata) Flag(name string) bool { return string(m.Fields[name]) == "true" }

// Discovery is the cached metadata of one issuer.
type Discovery struct {
	issuer string
	cached cachedDocument[*Metadata]
}

// NewDiscovery returns a cache of issuer's metadata, which is fetched on first use. It
// tries the OpenID Connect location first, because nearly every provider serves that
// document and it is the more complete one.
func NewDiscovery(client *http.Client, issuer string) *Discovery {
	return newDiscovery(client, issuer, true)
}

// NewClientDiscovery is like NewDiscovery, but tries the locations in the order of
// MetadataURLs. It therefore finds the same document as the login command.
func NewClientDiscovery(client *http.Client, issuer string) *Discovery {
	return newDiscovery(client, issuer, false)
}

func newDiscovery(client *http.Client, issuer string, openIDFirst bool) *Discovery {
	d := &Discovery{issuer: issuer}
	d.cached.load = func(ctx context.Context) (*Metadata, error) { return discover(ctx, client, issuer, openIDFirst) }
	return d
}

// Get returns the metadata, which must not be changed.
func (d *Discovery) Get(ctx context.Context) (*Metadata, error) { return d.cached.get(ctx) }

// Endpoint returns configured or, if that is empty, the URL that the metadata gives under name.
func (d *Discovery) Endpoint(ctx context.Context, configured, name string) (string, error) {
	if configured != "" {
		return configured, nil
	}
	metadata, err := d.Get(ctx)
	if err != nil {
		return "", err
	}
	if _, err := httpclient.ParseSecureURL(metadata.Text(name)); err != nil {
		return "", fmt.Errorf("%w with a usable %s at %s: it %w", ErrNoMetadata, name, d.issuer, err)
	}
	return metadata.Text(name), nil
}

// MetadataURLs returns the possible locations of an issuer's metadata, in the order that
// the MCP specification tells clients to try them.
func MetadataURLs(issuer *url.URL) []string {
	origin := issuer.Scheme + "://" + issuer.Host
	path := strings.TrimSuffix(issuer.EscapedPath(), "/")
	urls := []string{
		origin + "/.well-known/oauth-authorization-server" + path,
		origin + "/.well-known/openid-configuration" + path,
	}
	if path != "" {
		urls = append(urls, origin+path+"/.well-known/openid-configuration")
	}
	return urls
}

func discover(ctx context.Context, client *http.Client, issuer string, openIDFirst bool) (*Metadata, error) {
	parsed, err := httpclient.ParseSecureURL(issuer)
	if err != nil {
		return nil, fmt.Errorf("the issuer %w", err)
	}
	urls := MetadataURLs(parsed)
	if openIDFirst {
		urls = append(urls[len(urls)-1:], urls[:len(urls)-1]...)
	}
	var misses []error
	for _, location := range urls {
		body, err := httpclient.Get(ctx, client, location)
		if err != nil && !absent(err) {
			return nil, err
		}
		var metadata *Metadata
		if err == nil {
			metadata, err = parseMetadata(body, location, issuer)
		}
		if err == nil {
			return metadata, nil
		}
		misses = append(misses, err)
	}
	return nil, fmt.Errorf("%w: %w", ErrNoMetadata, errors.Join(misses...))
}

// absent reports whether err means that the document does not exist, as opposed to a server failure.
func absent(err error) bool {
	status, ok := errors.AsType[*httpclient.StatusError](err)
	return ok && !Busy(status.Status)
}

func parseMetadata(body []byte, location, issuer string) (*Metadata, error) {
	metadata := new(Metadata)
	if json.Unmarshal(body, &metadata.Fields) != nil {
		return nil, fmt.Errorf("%s is not a discovery document", location)
	}
	named := metadata.Text("issuer")
	// RFC 8414 section 3.3: a document that names another issuer must not be used.
	if httpclient.OnlySlashDiffers(named, issuer) {
		return nil, fmt.Errorf("%s names the issuer %q; the setting differs only by a trailing slash", location, named)
	}
	if named != issuer {
		return nil, fmt.Errorf("%s names the issuer %.200q, not %q", location, named, issuer)
	}
	return metadata, nil
}
