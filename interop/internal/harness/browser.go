package harness

import (
	"context"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
)

const maxPages = 10

// Browser acts as the user in a sign-in. It follows redirects, keeps cookies and posts forms.
type Browser struct {
	// SignIns holds each URL that it was sent to.
	SignIns []string
	// Jar holds its cookies.
	Jar http.CookieJar
	// Before is called ahead of each request, redirects included.
	Before func(*http.Request)

	answers map[string]any
}

// NewBrowser takes, by a control's name, the text to type, or the value of the
// button to press or checkbox to tick. Other controls stay as the page has them.
func NewBrowser(answers map[string]any) *Browser {
	jar, _ := cookiejar.New(nil) // It never fails.
	return &Browser{Jar: jar, Before: func(*http.Request) {}, answers: answers}
}

// Visit follows pages from start until it is redirected to destination, and returns that URL without opening it.
func (b *Browser) Visit(ctx context.Context, start, destination string) (*url.URL, error) {
	b.SignIns = append(b.SignIns, start)
	var arrived *url.URL
	client := LoopbackClient()
	client.Jar = b.Jar
	client.CheckRedirect = func(r *http.Request, _ []*http.Request) error {
		if strings.HasPrefix(r.URL.String(), destination+"?") {
			arrived = r.URL
			return http.ErrUseLastResponse
		}
		b.Before(r)
		return nil
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, start, nil)
	if err != nil {
		return nil, err
	}
	for range maxPages {
		b.Before(request)
		response, err := client.Do(request)
		if err != nil {
			return nil, err
		}
		page, err := io.ReadAll(response.Body)
		_ = response.Body.Close()
		if err != nil || arrived != nil {
			return arrived, err
		}
		from := strings.Index(string(page), "<form")
		if from < 0 || response.StatusCode != http.StatusOK {
			return nil, fmt.Errorf("stuck at %s: %s %s", response.Request.URL, response.Status, page)
		}
		request, err = b.submit(ctx, response.Request.URL, string(page[from:]))
		if err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("still at %s after %d pages", request.URL, maxPages)
}

func (b *Browser) submit(ctx context.Context, page *url.URL, form string) (*http.Request, error) {
	action, values, err := b.fill(form)
	if err != nil {
		return nil, fmt.Errorf("read the form at %s: %w", page, err)
	}
	target, err := page.Parse(action)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target.String(), strings.NewReader(values.Encode()))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("Origin", page.Scheme+"://"+page.Host)
	return request, nil
}

// fill reads up to the form's end. A lenient XML decoder is enough for our own pages.
func (b *Browser) fill(form string) (action string, values url.Values, err error) {
	decoder := xml.NewDecoder(strings.NewReader(form))
	decoder.Strict = false
	decoder.Entity = xml.HTMLEntity
	values = url.Values{}
	for {
		token, err := decoder.RawToken()
		if err != nil {
			return "", nil, err
		}
		if end, ok := token.(xml.EndElement); ok && end.Name.Local == "form" {
			return action, values, nil
		}
		element, _ := token.(xml.StartElement)
		attributes := map[string]string{}
		for _, attribute := range element.Attr {
			attributes[attribute.Name.Local] = attribute.Value
		}
		name := attributes["name"]
		value := attributes["value"]
		answer, answered := b.answers[name].(string)
		switch tag := element.Name.Local; {
		case tag == "form":
			action = attributes["action"]
		case tag == "button" && answered && answer == value:
			values.Add(name, value)
		case tag != "input":
		case attributes["type"] == "checkbox":
			if answer == value || attributes["checked"] != "" {
				values.Add(name, value)
			}
		case answered:
			values.Add(name, answer)
		default:
			values.Add(name, value)
		}
	}
}
