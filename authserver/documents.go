package authserver

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/mcpguard-go/mcpguard/internal/cache"
	"github.com/mcpguard-go/mcpguard/internal/clock"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/idp"
	"github.com/mcpguard-go/mcpguard/internal/jose"
)

const (
	documentCacheBytes = 8 << 20
	maxDocumentURL     = 512
	// A document's Cache-Control lifetime is clamped to these bounds.
	minDocumentAge     = 30 * time.Second
	defaultDocumentAge = 5 * time.Minute
	maxDocumentAge     = time.Hour
)

// A firewall in front of a public document answers with these statuses, so they count as an outage.
var firewallStatuses = []int{http.StatusUnauthorized, http.StatusForbidden}

// documents finds the clients whose ID is the URL of their metadata
// (draft-ietf-oauth-client-id-metadata-document).
type documents struct {
	fetcher httpclient.PublicFetcher
	schemes []string
	// inUse holds the clients that have presented a valid grant, so that anonymous requests cannot evict them.
	known, inUse *cache.Cache[*client]
	flights      singleflight.Group
	fetches      *httpserver.Limiter
}

func newDocuments(network httpclient.Network, schemes []string) *documents {
	return &documents{
		fetcher: httpclient.NewPublicFetcher(network), schemes: schemes, fetches: httpserver.NewLimiter(fetchesPerMinute),
		known: cache.New[*client](documentCacheBytes), inUse: cache.New[*client](documentCacheBytes),
	}
}

func (d *documents) find(r *http.Request, id string) (*client, error) {
	for _, kept := range []*cache.Cache[*client]{d.known, d.inUse} {
		if found, ok := kept.Get(cache.KeyOf(id), clock.Now(r.Context())); ok {
			return found, nil
		}
	}
	return d.reload(r, id)
}

// isDocumentURL reports whether id is a well-formed URL with a path and no dot segment.
func isDocumentURL(id string) bool {
	u, ok := parseRedirect(id)
	if !ok || len(id) > maxDocumentURL {
		return false
	}
	hasPath := strings.Trim(u.Path, "/") != ""
	hasDotSegment := strings.Contains(u.Path+"/", "/./") || strings.Contains(u.Path+"/", "/../")
	return hasPath && !hasDotSegment
}

func (d *documents) reload(r *http.Request, id string) (*client, error) {
	now := clock.Now(r.Context())
	if !isDocumentURL(id) {
		return nil, refuse("invalid_client", "A client_id that is a URL must have a path, and no dot segment, user or fragment.")
	}
	if wait, _ := d.fetches.Take(httpserver.ClientAddress(r), now); wait > 0 {
		return nil, tooMany(wait, fmt.Sprintf("An address may have %d client documents fetched a minute.", fetchesPerMinute))
	}
	shared, err, _ := d.flights.Do(id, func() (any, error) { return d.load(context.WithoutCancel(r.Context()), id, now) })
	found, _ := shared.(*client)
	return found, err
}

func (d *documents) load(ctx context.Context, id string, now time.Time) (*client, error) {
	body, cacheControl, err := d.fetch(ctx, id)
	if err != nil {
		return nil, err
	}
	var document struct {
		clientMetadata
		Methods []string        `json:"token_endpoint_auth_methods_supported"`
		Secret  string          `json:"client_secret"`
		Keys    json.RawMessage `json:"jwks"`
		KeysURL string          `json:"jwks_uri"`
	}
	if json.Unmarshal(body, &document) != nil || document.ID != id {
		return nil, refuse("invalid_client", "The application's metadata document is not JSON with its own URL as client_id.")
	}
	// The document is shared by all servers, so a redirect URI that we refuse is dropped and the others still work.
	document.RedirectURIs = slices.DeleteFunc(document.RedirectURIs, func(uri string) bool { return checkRedirect(uri, d.schemes) != nil })
	found, err := document.client(d.schemes)
	if err != nil || found.Name == "" {
		return nil, refuse("invalid_client", "The application's metadata document needs a client_name, a usable redirect URI and the code grant.").
			because(err)
	}
	methods := document.Methods
	if document.AuthMethod == methodNone || document.AuthMethod == methodJWT || len(methods) == 0 {
		methods = []string{cmp.Or(document.AuthMethod, methodNone)}
	}
	public := slices.Contains(methods, methodNone)
	signs := slices.Contains(methods, methodJWT)
	if document.Secret != "" || !public && !signs {
		return nil, refuse("invalid_client", "A metadata document is public, so its method must be none or private_key_jwt.")
	}
	size := len(body)
	if signs {
		found.AuthMethod = methodJWT
		found.secretOptional = public
		size += d.loadKeys(ctx, found, document.Keys, document.KeysURL)
		if found.keysErr != nil && !public {
			return nil, found.keysErr
		}
	}
	found.fetchedAt = now
	found.staleAt = now.Add(documentAge(cacheControl))
	found.bytes = 2 * size
	d.known.Set(cache.KeyOf(id), found, found.bytes, found.staleAt)
	// Replace the copy in inUse too, because the newer document may have withdrawn a key.
	if _, ok := d.inUse.Get(cache.KeyOf(id), now); ok {
		d.keep(found)
	}
	return found, nil
}

func (d *documents) keep(c *client) { d.inUse.Set(cache.KeyOf(c.ID), c, c.bytes, c.staleAt) }

// loadKeys sets c.keys or c.keysErr, and returns the number of bytes fetched.
func (d *documents) loadKeys(ctx context.Context, c *client, keys []byte, location string) (fetched int) {
	if location != "" {
		keys, _, c.keysErr = d.fetch(ctx, location)
		if c.keysErr != nil {
			return 0
		}
		fetched = len(keys)
	}
	var err error
	c.keys, err = jose.ParseKeySet(keys)
	if len(c.keys) == 0 {
		c.keysErr = refuse("invalid_client", "The application's metadata document gives no usable key.").because(err)
	}
	return fetched
}

// fetch returns a refusal if the document is invalid or missing. If the host is down it returns a
// plain error, so that the client keeps its tokens.
func (d *documents) fetch(ctx context.Context, location string) ([]byte, string, error) {
	body, cacheControl, err := d.fetcher.Get(ctx, location)
	if err == nil {
		return body, cacheControl, nil
	}
	status, answered := errors.AsType[*httpclient.StatusError](err)
	dns, _ := errors.AsType[*net.DNSError](err)
	// Private and unknown host names get the same error, so that the response reveals nothing about our network.
	badHost := errors.Is(err, httpclient.ErrRefused) || dns != nil && dns.IsNotFound
	permanentStatus := answered && !idp.Busy(status.Status) && !slices.Contains(firewallStatuses, status.Status)
	if !badHost && !permanentStatus {
		return nil, "", fmt.Errorf("fetch a client's document: %w", err)
	}
	return nil, "", refuse("invalid_client", "The application's metadata document cannot be fetched. It must be at a public https address, with no redirect, and at most 32 KiB.").
		because(err)
}

func documentAge(cacheControl string) time.Duration {
	age := defaultDocumentAge
	for directive := range strings.SplitSeq(strings.ToLower(cacheControl), ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(directive), "=")
		if name == "no-store" || name == "no-cache" {
			return minDocumentAge
		}
		if seconds, err := strconv.ParseInt(value, 10, 32); name == "max-age" && err == nil {
			age = time.Duration(seconds) * time.Second
		}
	}
	return min(max(age, minDocumentAge), maxDocumentAge)
}
