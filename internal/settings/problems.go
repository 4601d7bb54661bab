package settings

import (
	"errors"
	"fmt"

	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

// Problems is a list of mistakes. The zero value is empty.
type Problems []error

// Addf records a mistake in setting. The text should say how to fix it.
func (l *Problems) Addf(setting, format string, args ...any) {
	*l = append(*l, fmt.Errorf("%s: "+format, append([]any{setting}, args...)...))
}

// Add records err, which names its own setting, unless it is nil.
func (l *Problems) Add(err error) {
	if err != nil {
		*l = append(*l, err)
	}
}

// Err returns an error with one mistake per line, or nil if there are none.
func (l *Problems) Err() error { return errors.Join(*l...) }

// CheckURL records a mistake unless value is empty, https, or http on loopback.
func (l *Problems) CheckURL(setting, value string) {
	if _, err := httpclient.ParseSecureURL(value); err != nil && value != "" {
		l.Addf(setting, "%v", err)
	}
}
