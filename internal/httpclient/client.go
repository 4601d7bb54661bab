// Package httpclient makes the library's outgoing HTTP requests, with limits on their
// size, duration and redirects. It also validates and compares the URLs that OAuth uses as
// identifiers.
package httpclient

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// The limits of one request.
const (
	Timeout        = 5 * time.Second
	PatientTimeout = 25 * time.Second
	MaxBytes       = 1 << 20
	maxRedirects   = 3
)

// StatusError reports a response whose status is not 200.
type StatusError struct {
	URL    string
	Status int
}

func (e *StatusError) Error() string { return fmt.Sprintf("%s answered %d", e.URL, e.Status) }

// New returns a copy of base, or of the default client if base is nil, with a timeout and
// a strict redirect policy. It follows at most three redirects, only for a GET without an
// Authorization header, and never to an insecure URL.
func New(base *http.Client) *http.Client {
	var client http.Client
	if base != nil {
		client = *base
	}
	if client.Timeout == 0 {
		client.Timeout = Timeout
	}
	client.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		if via[0].Method != http.MethodGet || via[0].Header.Get("Authorization") != "" {
			return http.ErrUseLastResponse
		}
		if len(via) > maxRedirects {
			return errors.New("too many redirects")
		}
		if via[0].URL.Scheme == "https" && next.URL.Scheme != "https" {
			return errors.New("redirected away from https")
		}
		if _, err := ParseSecureURL(next.URL.String()); err != nil {
			return fmt.Errorf("the redirect's target %w", err)
		}
		return nil
	}
	return &client
}

// NewPatient is like New, with PatientTimeout as the default timeout. Use it to redeem an
// authorization code or a refresh token, since such a request cannot be repeated after a
// timeout.
func NewPatient(base *http.Client) *http.Client {
	client := New(base)
	if base == nil || base.Timeout == 0 {
		client.Timeout = PatientTimeout
	}
	return client
}

// Get returns the JSON document at url, which must be https or on loopback.
func Get(ctx context.Context, client *http.Client, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	status, body, err := Do(client, request)
	if err == nil && status != http.StatusOK {
		return nil, &StatusError{url, status}
	}
	return body, err
}

// Answer is a response that has been read.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}

// Do is like Send, but does not return the response headers.
func Do(client *http.Client, request *http.Request) (status int, body []byte, err error) {
	answer, err := Send(client, request)
	return answer.Status, answer.Body, err
}

// Send sends request, whose URL must be https or on loopback, and reads the answer.
func Send(client *http.Client, request *http.Request) (Answer, error) {
	if _, err := ParseSecureURL(request.URL.String()); err != nil {
		return Answer{}, fmt.Errorf("%s %w", request.URL.Redacted(), err)
	}
	request.Header.Set("Accept", "application/json")
	response, err := client.Do(request)
	if err != nil {
		return Answer{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, MaxBytes+1))
	if err != nil {
		return Answer{}, fmt.Errorf("read %s: %w", request.URL, err)
	}
	if len(body) > MaxBytes {
		return Answer{}, fmt.Errorf("%s answered with more than %d bytes", request.URL, MaxBytes)
	}
	return Answer{response.StatusCode, response.Header, body}, nil
}
