package link

import (
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
)

// Views implements translate.Kind. RFC 9314 has no container for these sessions, so only the
// instance's summary counts them.
func (Kind) Views() map[bus.Kind]translate.View {
	return map[bus.Kind]translate.View{bus.LinkEnd: {}}
}
