package sbfd

import (
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// initiator is the roundtrip.Probe that a reflector answers.
type initiator struct {
	session *roundtrip.Session
	host    kind.Host
	// release frees its UDP port. It is nil until that has been tried for.
	release func()
}

func (i *initiator) target() bfd.Discriminator {
	return bfd.Discriminator(i.session.Config().Method.(Target))
}

func (i *initiator) Idle() engine.Spec {
	return engine.Spec{Config: fsm.Config{Reflector: i.target()}, Accept: engine.Accept{Via: engine.ViaReflector, ReportArrival: true}}
}

func (i *initiator) Resolve(path *spec.Path, next frame.Neighbour, own netip.AddrPort) (engine.Spec, error) {
	i.holdPort(own.Port())
	out := i.Idle()
	out.Send = frame.Labelled(own, netip.AddrPortFrom(i.session.Destination(), bfd.PortSeamless), path.Push, next)
	return out, nil
}

// holdPort keeps the kernel from telling the reflector that the port is unreachable. The
// answers arrive all the same if another program has it.
func (i *initiator) holdPort(port uint16) {
	if i.release != nil {
		return
	}
	var err error
	if i.release, err = i.host.HoldPort(port); err != nil {
		i.release = func() {}
	}
}

func (*initiator) React() {}

func (i *initiator) Release() {
	if i.release != nil {
		i.release()
	}
	i.release = func() {}
}

func (i *initiator) Describe(out *status.Status) {
	s := i.session
	out.Destination, out.RemoteAddress, out.RemoteDiscriminator = s.Destination(), s.Report().Peer, uint32(i.target())
	switch out.Reason {
	case bus.Timeout:
		out.Detail = s.DropReasonOr("the reflector's answers stopped arriving")
	case bus.NoAnswer:
		out.Detail = s.DropReasonOr(fmt.Sprintf("no reflector answers for discriminator %d", i.target()))
	case bus.PeerAdminDown:
		out.Detail = "the reflector answers that it is out of service"
	default:
	}
}
