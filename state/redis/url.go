package redis

import (
	"errors"
	"net/url"
	"strconv"
	"strings"
)

type settings struct {
	// url is the URL without the prefix and cluster parameters, which go-redis would reject.
	url     string
	prefix  string
	cluster bool
}

func parseURL(text string) (settings, error) {
	parsed, err := url.Parse(text)
	// An unescaped '/' or '#' puts part of the password in other parts of the URL, which
	// error messages quote.
	if err != nil || parsed.Hostname() == "" || parsed.Fragment != "" || strings.Contains(parsed.Path, "@") {
		return settings{}, errors.New(
			`write the URL like "redis://USER:PASSWORD@HOST:PORT/DATABASE", and percent-encode any special characters in its password`)
	}
	query, err := url.ParseQuery(parsed.RawQuery)
	if err != nil {
		return settings{}, errors.New("the URL's parameters are malformed")
	}
	s := settings{prefix: "mcpguard"}
	if query.Has("prefix") {
		s.prefix = query.Get("prefix")
		if s.prefix == "" || strings.ContainsAny(s.prefix, "{}") {
			return settings{}, errors.New("prefix must not be empty or hold braces")
		}
	}
	if query.Has("cluster") {
		s.cluster, err = strconv.ParseBool(query.Get("cluster"))
		if err != nil {
			return settings{}, errors.New("cluster must be true or false")
		}
	}
	if database := strings.Trim(parsed.Path, "/"); s.cluster && database != "" && database != "0" {
		return settings{}, errors.New("a cluster has only database 0; use prefix to share it")
	}
	query.Del("prefix")
	query.Del("cluster")
	parsed.RawQuery = query.Encode()
	s.url = parsed.String()
	return s, nil
}
