package authserver

import (
	"cmp"
	"html/template"
)

// Page is what every template gets.
type Page struct {
	// AppName is Config.Name.
	AppName string
	// Nonce admits a <style nonce="…">. The page's policy also admits styles,
	// images and fonts from its own origin, and never a script.
	Nonce string
}

// PageScope is a scope on a page. Description may be empty.
type PageScope struct {
	Name, Description string
	Ticked            bool
}

// ConsentPage is what the template "consent" gets. It must post one form to
// Action, with Flow as the field "flow", a checkbox named "scope" for each of
// Optional, and buttons named "decision" with the values "allow" and "deny".
type ConsentPage struct {
	Page
	Action, Flow string

	// ClientName is the client's own word unless Verified is set.
	ClientName string
	Verified   bool
	// ClientHost publishes the client's metadata document, if it has one.
	ClientHost                string
	RedirectHost, RedirectURI string
	// OnThisDevice is set when any program on the user's device could be behind the redirect.
	OnThisDevice bool
	// Account is empty for a proxy, whose user logs in next, at ProviderHost, which is asked for ProviderScopes.
	Account        string
	ProviderHost   string
	ProviderScopes []string

	// Optional are beyond the default. Say so, above all of those that start ticked.
	Included, Optional []PageScope
}

// ConnectionsPage is what the template "connections" gets. To revoke one, post
// its ClientID as "client_id" and CSRF as "csrf" to Action.
type ConnectionsPage struct {
	Page
	Action, CSRF string
	Account      string
	Connections  []PageConnection
}

// PageConnection is a connection with its scopes described.
type PageConnection struct {
	Connection
	Described []PageScope
}

// ErrorPage is what the template "error" gets.
type ErrorPage struct {
	Page
	// Code is an OAuth error code.
	Code, Message string
	// ReturnURL, if set, tells the client of the error. Offer it as a link
	// that names ReturnHost: anyone can register an address, so nobody is sent there unasked.
	ReturnURL  template.URL
	ReturnHost string
}

func nameOrDefault(name string) string { return cmp.Or(name, "An unnamed application") }

func accountOf(user User) string {
	if user.TenantID == "" {
		return cmp.Or(user.Name, user.Subject)
	}
	return cmp.Or(user.Name, user.Subject) + " (" + user.TenantID + ")"
}
