package authserver

import (
	"cmp"
	"html/template"
)

// Page holds the data that every template receives.
type Page struct {
	// AppName is Config.Name.
	AppName string
	// Nonce allows a <style nonce="…"> element. The page's Content-Security-Policy also allows styles,
	// images and fonts from its own origin, and no scripts.
	Nonce string
}

// PageScope is a scope on a page. Description may be empty.
type PageScope struct {
	Name, Description string
	Ticked            bool
}

// ConsentPage is the data of the template "consent". The page must post one form to Action, with Flow
// as the field "flow", a checkbox named "scope" for each of Optional, and buttons named "decision"
// with the values "allow" and "deny".
type ConsentPage struct {
	Page
	Action, Flow string

	// ClientName was chosen by the client itself, unless Verified is set.
	ClientName string
	Verified   bool
	// ClientHost is the host of the client's metadata document, if it has one.
	ClientHost                string
	RedirectHost, RedirectURI string
	// OnThisDevice is set if any program on the user's device could receive the redirect.
	OnThisDevice bool
	// Account is empty for a proxy, because the user logs in afterwards at ProviderHost. ProviderScopes
	// are the scopes that the proxy requests there.
	Account        string
	ProviderHost   string
	ProviderScopes []string

	// Optional scopes go beyond the default access. The page should say so, especially for those that start ticked.
	Included, Optional []PageScope
}

// ConnectionsPage is the data of the template "connections". To revoke a connection, post its ClientID
// as "client_id" and CSRF as "csrf" to Action.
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

// ErrorPage is the data of the template "error".
type ErrorPage struct {
	Page
	// Code is an OAuth error code.
	Code, Message string
	// ReturnURL, if set, reports the error to the client. Show it as a link that names ReturnHost, and do
	// not redirect automatically: anyone can register a redirect URI.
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
