package httpclient

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

// redirector answers in memory, so that a broken check reaches no network.
type redirector string

func (to redirector) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	if r.URL.Path == "/from" {
		http.Redirect(w, r, string(to), http.StatusTemporaryRedirect)
	}
	return w.Result(), nil
}

func TestOnlySecureURLsAreFollowed(t *testing.T) {
	for _, c := range []struct {
		from, to string
		ok       bool
	}{
		{"https://a.test/from", "https://b.test/", true},
		{"http://localhost/from", "/to", true},
		{"http://a.test/", "", false},
		{"http://localhost/from", "http://a.test/", false},
		{"https://a.test/from", "http://localhost/", false},
		{"https://a.test/from", "/from", false},
	} {
		if _, err := Get(t.Context(), New(&http.Client{Transport: redirector(c.to)}), c.from); (err == nil) != c.ok {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestCredentialsAreNotRedirected(t *testing.T) {
	for method, header := range map[string]http.Header{http.MethodPost: {}, http.MethodGet: {"Authorization": {"Bearer t"}}} {
		r, _ := http.NewRequestWithContext(t.Context(), method, "https://a.test/from", nil)
		r.Header = header
		if status, _, err := Do(New(&http.Client{Transport: redirector("/to")}), r); status != http.StatusTemporaryRedirect {
			t.Errorf("%s: got %d, %v", method, status, err)
		}
	}
}

func TestAnswerSizeIsBounded(t *testing.T) {
	for size, ok := range map[int]bool{MaxBytes: true, MaxBytes + 1: false} {
		s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, size)) }))
		if _, err := Get(t.Context(), New(nil), s.URL); (err == nil) != ok {
			t.Errorf("%d bytes: %v", size, err)
		}
		s.Close()
	}
}
