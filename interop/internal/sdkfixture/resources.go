package sdkfixture

import (
	"context"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/interop/internal/fixturedata"
)

func (f *Fixture) defineResources() {
	f.resource(mcp.ResourceContents{URI: fixturedata.TextURI, MIMEType: "text/plain", Text: "Static text"})
	f.resource(mcp.ResourceContents{URI: fixturedata.BinaryURI, MIMEType: "image/png", Blob: []byte(fixturedata.PNG)})
	f.resource(mcp.ResourceContents{URI: fixturedata.WatchedURI, MIMEType: "text/plain", Text: "Watched text"})
	template := &mcp.ResourceTemplate{URITemplate: fixturedata.DataTemplate, Name: "data", Description: fixturedata.Description}
	f.addTemplate(template, func(_ context.Context, request *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		uri := request.Params.URI
		return readResult(mcp.ResourceContents{URI: uri, MIMEType: "text/plain", Text: "The data at " + uri}), nil
	})
}

func (f *Fixture) resource(contents mcp.ResourceContents) {
	resource := &mcp.Resource{URI: contents.URI, Name: contents.URI, Description: fixturedata.Description}
	f.addResource(resource, func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
		return readResult(contents), nil
	})
}

func readResult(contents mcp.ResourceContents) *mcp.ReadResourceResult {
	return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{&contents}}
}
