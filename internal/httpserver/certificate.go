package httpserver

import (
	"crypto/tls"
	"log/slog"
	"sync"
	"time"
)

const certificateReloadEvery = time.Minute

// Certificate is a key pair in two files, which a renewal may replace while the server runs.
type Certificate struct {
	certFile, keyFile string

	mu     sync.Mutex
	pair   *tls.Certificate
	readAt time.Time
}

// LoadCertificate reads a PEM certificate chain and its key.
func LoadCertificate(certFile, keyFile string) (*Certificate, error) {
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return nil, err
	}
	return &Certificate{certFile: certFile, keyFile: keyFile, pair: &pair}, nil
}

// current rereads the files once a minute. It keeps the last good pair while
// they cannot be read, as happens between the two writes of a renewal.
func (c *Certificate) current(now time.Time, logger *slog.Logger) *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.Sub(c.readAt) < certificateReloadEvery {
		return c.pair
	}
	c.readAt = now
	if pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile); err == nil {
		c.pair = &pair
	} else {
		logger.Error("MCP_TLS_CERT_FILE and MCP_TLS_KEY_FILE cannot be read again; the earlier certificate stays in use", "cause", err)
	}
	return c.pair
}
