package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

const (
	requestTimeout = 10 * time.Second
	maxRedirects   = 3
)

func (w *Walk) newClient() *http.Client {
	return &http.Client{Timeout: requestTimeout, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if via[0].Method != http.MethodGet || len(via) > maxRedirects {
			return http.ErrUseLastResponse
		}
		if err := w.mayFollow(next.URL.String()); err != nil {
			return fmt.Errorf("the redirect's target %w", err)
		}
		return nil
	}}
}

// mayFollow returns an error if location is unsafe to visit. It stops a remote server from
// sending requests, or the browser, to loopback or to plain http.
func (w *Walk) mayFollow(location string) error {
	parsed, err := httpclient.ParseURL(location)
	switch {
	case err != nil || httpclient.Origin(parsed) == httpclient.Origin(w.endpoint):
		return err
	case httpclient.IsLoopback(parsed.Hostname()) && !httpclient.IsLoopback(w.endpoint.Hostname()):
		return errors.New("is a loopback address, which a client on another machine cannot reach")
	}
	_, err = httpclient.ParseSecureURL(location)
	return err
}

// send returns the answer with its body read, up to the limit.
func (w *Walk) send(ctx context.Context, method, location string, header http.Header) (status int, _ http.Header, body []byte, _ error) {
	if err := w.mayFollow(location); err != nil {
		return 0, nil, nil, fmt.Errorf("%.200q %w", location, err)
	}
	request, err := http.NewRequestWithContext(ctx, method, location, nil)
	if err != nil {
		return 0, nil, nil, err
	}
	request.Header = header
	response, err := w.client.Do(request)
	if err != nil {
		return 0, nil, nil, err
	}
	defer response.Body.Close()
	// An MCP handler that is mounted at every path answers any GET with a stream that never ends.
	if strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		return response.StatusCode, response.Header, nil, nil
	}
	body, err = io.ReadAll(io.LimitReader(response.Body, httpclient.MaxBytes+1))
	if len(body) > httpclient.MaxBytes {
		err = fmt.Errorf("%s answered with more than %d bytes", location, httpclient.MaxBytes)
	}
	return response.StatusCode, response.Header, body, err
}

// document returns the JSON object at location, whole and by field.
func (w *Walk) document(ctx context.Context, location string) (body []byte, fields map[string]json.RawMessage, err error) {
	status, _, body, err := w.send(ctx, http.MethodGet, location, http.Header{"Accept": {"application/json"}})
	switch {
	case err != nil:
		return nil, nil, err
	case status != http.StatusOK:
		return nil, nil, &httpclient.StatusError{URL: location, Status: status}
	case json.Unmarshal(body, &fields) != nil || fields == nil:
		return nil, nil, fmt.Errorf("%s is not a JSON object", location)
	}
	return body, fields, nil
}

// firstDocument returns the first of locations that serves a JSON object. If none does,
// the error lists each failure.
func (w *Walk) firstDocument(ctx context.Context, locations []string) (location string, fields map[string]json.RawMessage, misses error) {
	for _, location := range locations {
		_, fields, err := w.document(ctx, location)
		if err == nil {
			return location, fields, nil
		}
		if misses != nil {
			err = fmt.Errorf("%w; %w", misses, err)
		}
		misses = err
	}
	return "", nil, misses
}
