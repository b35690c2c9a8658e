package monitor_test

import (
	"maps"

	"github.com/pathpulse/pathpulse/bus"
)

func init() { maps.Copy(reportVerbs, map[string]verb{"finds": finds}) }

// triedEnd is a session end whose trials are scripted.
type triedEnd struct {
	node string
	kind bus.Kind
	name string
}

// finds has an end report what its trials find, at once and from then on.
func finds(p *player, a *arguments) {
	end := triedEnd{a.node(), bus.Kind(a.word("a kind")), a.word("a name")}
	if end.kind == bus.MultipointClient {
		end.name += " tail " + a.node()
	}
	size := bus.Size{Largest: uint32(a.number())}
	size.Expected = size.Largest
	if a.has("of") {
		size.Expected = uint32(a.number())
	}
	report := func() { p.sendNumbers(end.node, bus.Measurement{Kind: end.kind, Name: end.name, Size: p.sizes[end]}) }
	if p.sizes == nil {
		p.sizes = map[triedEnd]bus.Size{}
	}
	_, known := p.sizes[end]
	p.sizes[end] = size
	report()
	if !known {
		p.every(10*sec, report)
	}
}
