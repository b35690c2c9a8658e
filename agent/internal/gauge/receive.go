package gauge

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// Wants reports whether a packet is STAMP. It is called without the lock.
func (g *Gauges) Wants(came *frame.Arrival) bool {
	switch port := came.IP.DstPort; port {
	case 0:
		return false
	case g.ReplyPort:
		return came.IP.SrcPort == stamp.Port
	default:
		return port == stamp.Port || port == g.reflector.strangers.Load().Port
	}
}

// Take handles a packet that Wants has picked, and that the kernel received at some time. It is
// called without the lock. The error is a drop.Reason.
func (g *Gauges) Take(in *frame.In, came *frame.Arrival, arrived time.Time) error {
	switch {
	case came.Foreign > 0:
		return drop.InTransit
	case came.IP.DstPort != g.ReplyPort:
		return g.reflect(in, came, arrived)
	}
	g.Lock.Lock()
	defer g.Lock.Unlock()
	return g.takeAnswer(in, came, arrived)
}
