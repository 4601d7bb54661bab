package policy

import "github.com/mcpguard-go/mcpguard/internal/rpc"

// DenyTools refuses these tools to everyone.
func (p *Policy) DenyTools(names ...string) {
	for _, name := range names {
		p.denied.Store(name, true)
	}
}

// UndenyTools takes tools off the deny list.
func (p *Policy) UndenyTools(names ...string) {
	for _, name := range names {
		p.denied.Delete(name)
	}
}

func (p *Policy) isDenied(kind rpc.Kind, name string) bool {
	if kind != rpc.Tool {
		return false
	}
	_, denied := p.denied.Load(name)
	return denied
}
