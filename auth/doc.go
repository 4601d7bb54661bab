// Package auth authenticates the caller of a request.
//
// A [Strategy] turns a request's credential into a [Context], which a handler
// reads with [FromContext]. [NewJWT] and [NewOAuth] make the built-in
// strategies; the guard picks one from MCP_AUTH_MODE, or takes your own.
//
// Every refusal in this module is an [Error], whose [Reason] decides the HTTP
// status and the JSON-RPC code.
package auth
