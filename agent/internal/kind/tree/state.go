package tree

import (
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
)

// Views implements translate.Kind. A head's record of a tail is no session, and is not counted.
func (Kind) Views() map[bus.Kind]translate.View {
	return map[bus.Kind]translate.View{
		bus.MultipointHead: {Summary: "mpls"},
		bus.MultipointTail: {Summary: "mpls"},
	}
}
