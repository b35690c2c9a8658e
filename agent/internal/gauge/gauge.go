// Package gauge measures the paths of sessions: their delay with STAMP (RFC 8762), and the largest
// packet that they carry. It is also the STAMP reflector. It uses LSP Ping's sockets, so the
// packet loop sees nothing of it.
//
// Everything here needs the control plane's lock held, unless it says otherwise.
package gauge

import (
	"context"
	"hash/maphash"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// Probed is the session.Behaviour of a kind whose path can be measured.
type Probed interface {
	// ProbeWay is asked only while the session is Up and can send.
	ProbeWay() Way
}

// Way is how probes follow a session's packets.
type Way struct {
	// The wrapping's ports are replaced.
	frame.Wrapping
	// Node is the address of the far end, if the wrapping does not have it and it is known.
	Node netip.Addr
	// Untraced is how many octets stand between the labels that a trace follows and the IP header.
	Untraced int
}

// Distant is a Probed that crosses routers. Any other is a link.
type Distant interface {
	Probed
	// Aim returns where a trace goes that asks them for their MTUs, or nil if none can.
	Aim() echo.Aim
}

// LSP is a Distant whose size is tried with LSP Ping, which any egress answers. That of any other
// Probed is tried with STAMP.
type LSP interface {
	Distant
	// Targets returns the FECs of its echo requests.
	Targets() []lspping.FEC
}

// Answering is the session.Behaviour of a kind whose peer's probes are answered.
type Answering interface {
	// AnswerWay returns the way back, unless the probe did not come as the session's packets do.
	AnswerWay(came *frame.Arrival, ifindex int32) (frame.Wrapping, bool)
}

// Host is what is needed of the operating system.
type Host interface {
	// Clock says whether the wall clock is synchronised, and how far it may be out.
	Clock() (synchronised bool, bound time.Duration)
	// HoldPort keeps the kernel from reporting a UDP port unreachable, until it is released.
	HoldPort(port uint16) (release func(), err error)
	// TooBig hands over each packet from the reply port that ICMP has reported as too big since the
	// last call: the start of its payload, and the MTU.
	TooBig(each func(payload []byte, mtu int))
}

// Options are the parts that Gauges work with.
type Options struct {
	Lock sync.Locker
	// Port sends, and answers come to ReplyPort.
	Port      frame.Port
	ReplyPort uint16
	Sessions  *session.Table
	Routes    routing.Resolver
	Timers    *timer.Queue
	Pacer     *echo.Pacer
	Probes    *echo.Probes
	Host      Host
	Log       *slog.Logger
}

// Gauges holds the paths that are measured.
type Gauges struct {
	Options
	paths map[*session.Session]*path
	// tried and timed count those whose size, and whose delay, is measured. Links are left out.
	tried, timed int
	// families has the trees that are tried.
	families map[TreeTrials]*family
	familyOf map[Tree]*family

	clock     clock
	sender    sender
	trials    trials
	reflector reflector

	// ctx ends with Stop.
	ctx  context.Context
	stop context.CancelFunc
	// These are reused for each packet that is sent.
	tlvs          stamp.TLVs
	payload, data []byte
	out           [1]frame.Out
}

// New returns Gauges that measure nothing yet.
func New(options Options) *Gauges {
	g := &Gauges{Options: options, paths: map[*session.Session]*path{}, clock: clock{host: options.Host, epoch: time.Now()}}
	g.sender, g.trials = newSender(), newTrials()
	g.families, g.familyOf = map[TreeTrials]*family{}, map[Tree]*family{}
	g.reflector.init()
	g.ctx, g.stop = context.WithCancel(context.Background())
	return g
}

// Configure follows a commit.
func (g *Gauges) Configure(config *spec.Config) {
	g.trials.setEchoRate(config.Limits.IngressEchoRate)
	g.configureReflector(config.Reflector)
}

// Stop ends all probes and trials.
func (g *Gauges) Stop() {
	g.stop()
	for _, p := range g.paths {
		p.forget()
	}
	for t, f := range g.familyOf {
		f.remove(t)
	}
	g.configureReflector(spec.Reflector{})
}

// Wait returns once all trials have ended. It is called without the lock.
func (g *Gauges) Wait() { g.trials.running.Wait() }

// path is a session's, as it is measured.
type path struct {
	all     *Gauges
	session *session.Session
	probed  Probed
	// distant is nil for a link.
	distant Distant
	probing spec.Probing
	// entrance is a hash of how its packets last left.
	entrance uint64
	// wasUp is the session's state at the last Follow.
	wasUp bool

	// ssid is the STAMP session's identifier, or zero if they have run out. Sequence is its next number.
	ssid     uint16
	sequence uint32
	delay    delayState
	size     sizeState
}

// Follow measures a session's path as its config says. The kind calls it after each report and
// each change of config. The session's behaviour must be a Probed.
func (g *Gauges) Follow(s *session.Session, probing spec.Probing) {
	p := g.paths[s]
	if probing == (spec.Probing{}) || s.Ended() {
		g.Forget(s)
		return
	}
	if p == nil {
		p = &path{all: g, session: s, probed: s.Behaviour().(Probed), ssid: g.sender.takeSSID()}
		p.distant, _ = p.probed.(Distant)
		g.paths[s] = p
	}
	old, cameUp := p.probing, s.Up() && !p.wasUp
	p.setProbing(probing)
	p.wasUp = s.Up()
	if cameUp || probing.DelayInterval != old.DelayInterval {
		p.startProbes()
	}
	if cameUp || probing.SizeInterval != old.SizeInterval {
		p.startTrials()
	}
	p.way()
}

// Forget stops measuring a session's path. The kind calls it when the session ends.
func (g *Gauges) Forget(s *session.Session) {
	if p := g.paths[s]; p != nil {
		p.forget()
	}
}

func (p *path) forget() {
	g := p.all
	p.setProbing(spec.Probing{})
	p.startProbes()
	p.startTrials()
	g.sender.releaseSSID(p.ssid)
	delete(g.paths, p.session)
}

func (p *path) isLink() bool { return p.distant == nil }

// setProbing keeps the counts of paths in step.
func (p *path) setProbing(probing spec.Probing) {
	p.count(-1)
	p.probing = probing
	p.count(1)
}

func (p *path) count(sign int) {
	if p.isLink() {
		return
	}
	if p.probing.SizeInterval > 0 {
		p.all.tried += sign
	}
	if p.probing.DelayInterval > 0 {
		p.all.timed += sign
	}
}

var entranceSeed = maphash.MakeSeed()

// way returns how probes leave, if they can now. What was measured by another entrance is dropped.
func (p *path) way() (Way, bool) {
	s := p.session
	if s.Ended() || !s.Up() || s.Problem() != nil || !s.Spec().Send.Usable() {
		return Way{}, false
	}
	way := p.probed.ProbeWay()
	entrance := way.Wrapping
	entrance.Shortcut = frame.Shortcut{}
	if p.isLink() {
		entrance.Exit = frame.Exit{Ifindex: way.Exit.Ifindex} // A link is the same, whoever is at its far end.
	}
	old := p.entrance
	p.entrance = maphash.Comparable(entranceSeed, entrance)
	if old != 0 && old != p.entrance {
		p.resetDelay()
		p.resetSize()
	}
	return way, true
}

// send sends a datagram between two ports.
func (g *Gauges) send(w *frame.Wrapping, from, to uint16, payload []byte) error {
	w.IP.SrcPort, w.IP.DstPort = from, to
	g.data = w.Append(g.data[:0], payload)
	g.out[0] = frame.Out{Data: g.data, Exit: w.Exit}
	g.Port.Write(g.out[:])
	return g.out[0].Err
}

// within returns a random wait of less than d.
func within(d time.Duration) time.Duration { return rand.N(max(d, 1)) }
