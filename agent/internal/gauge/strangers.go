package gauge

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// This file is how the reflector answers senders that it has no session with.

const (
	// maxCounts bounds the sessions of a stateful reflector.
	maxCounts = 16384
	// countLifetime ends one that is silent. It is TWAMP's REFWAIT (RFC 5357 §4.2).
	countLifetime = 900 * time.Second
	// firstUserPort is above the services that answer any packet, such as chargen.
	firstUserPort = 1024
)

// strangers is the reflector for them under one config. Its zero value answers none.
type strangers struct {
	spec.Reflector
	limiter *rate.Limiter

	// The rest needs the lock.
	release func()
	counts  map[testSession]count
	swept   time.Time
}

// testSession is what identifies one (RFC 8972 §3).
type testSession struct {
	from netip.AddrPort
	to   netip.Addr
	ssid uint16
}

// count is how many answers a session has had, and when the last was.
type count struct {
	answers uint32
	last    time.Time
}

func (g *Gauges) configureReflector(config spec.Reflector) {
	old := g.reflector.strangers.Load()
	next := &strangers{Reflector: config, limiter: old.limiter, release: old.release, counts: old.counts}
	if config.Rate != old.Rate {
		next.limiter = rate.NewLimiter(rate.Limit(config.Rate), config.Rate)
	}
	if config.Stateful != old.Stateful {
		next.counts = map[testSession]count{}
	}
	if config.Port != old.Port {
		if old.release != nil {
			old.release()
		}
		g.holdPort(next)
	}
	g.reflector.strangers.Store(next)
}

// holdPort leaves a port to a program that has it already. The next commit tries again.
func (g *Gauges) holdPort(s *strangers) {
	s.release = nil
	if s.Port == 0 {
		return
	}
	release, err := g.Host.HoldPort(s.Port)
	switch {
	case err == nil:
		s.release = release
	case errors.Is(err, syscall.EADDRINUSE):
		g.Log.Error("the STAMP reflector is off, since another program has its port", "port", s.Port,
			"remedy", "stop that program and commit again, or set stamp-reflector/port")
		s.Port = 0
	default:
		g.Log.Warn("the STAMP reflector answers, but the kernel also reports its port unreachable", "port", s.Port, "error", err,
			"remedy", "grant the agent CAP_NET_BIND_SERVICE, or set stamp-reflector/port")
	}
}

// admit is called without the lock. The error is a drop.Reason.
func (s *strangers) admit(ip *ipudp.Header) error {
	allows := func(p netip.Prefix) bool { return p.Contains(ip.Src) }
	switch {
	case ip.DstPort != s.Port, len(s.AllowFrom) > 0 && !slices.ContainsFunc(s.AllowFrom, allows):
		return drop.STAMPForbidden
	case !isUnicast(ip.Src) && (!ip.Src.IsLoopback() || ip.Src != ip.Dst), ip.SrcPort < firstUserPort && ip.SrcPort != stamp.Port:
		return drop.STAMPSource
	}
	if withinRate := s.limiter.Allow(); !withinRate {
		return drop.STAMPRate
	}
	return nil
}

func isUnicast(a netip.Addr) bool {
	return (a.IsGlobalUnicast() || a.IsLinkLocalUnicast()) && !a.Is4In6() && !ipudp.IsOAM(a)
}

// answerStranger is called without the lock. The error is a drop.Reason.
func (g *Gauges) answerStranger(r *request) error {
	if err := g.reflector.strangers.Load().admit(&r.came.IP); err != nil {
		return err
	}
	if r.NoAnswer {
		return nil
	}
	g.Lock.Lock()
	defer g.Lock.Unlock()
	back, err := g.wayToStranger(r)
	if err != nil {
		return err
	}
	sequence := r.Sequence
	if s := g.reflector.strangers.Load(); s.Stateful {
		ip := &r.came.IP
		if sequence, err = s.nextNumber(testSession{netip.AddrPortFrom(ip.Src, ip.SrcPort), ip.Dst, r.SSID}, r.arrived); err != nil {
			return err
		}
	}
	g.answer(r, &back, sequence)
	return nil
}

// wayToStranger routes an answer, and grants those of the probe's wishes that it can.
func (g *Gauges) wayToStranger(r *request) (frame.Wrapping, error) {
	routes, ip := g.Routes, &r.came.IP
	vrf := routes.VRFOf(r.in.Ifindex)
	// A broadcast would have every reflector answer. What comes off a link is never from the router itself.
	if r.came.Routed && !routes.IsLocal(ip.Dst) || !r.came.Routed && !isUnicast(ip.Src) {
		return frame.Wrapping{}, drop.STAMPSource
	}
	ifindex := routing.Scope(ip.Src, r.in.Ifindex, vrf)
	if r.SameLink {
		if _, err := routes.Source(ip.Src, r.in.Ifindex); err == nil {
			ifindex = r.in.Ifindex
			r.ReturnTLV.SetFlags(0)
		}
	}

	var source netip.Addr
	if r.came.Routed {
		source = ip.Dst
	}
	if r.Node.IsValid() && routes.HasAddress(vrf, r.Node) { // RFC 9503 §3
		r.NodeTLV.SetFlags(0)
		if r.Node.Is4() == ip.Src.Is4() && isUnicast(r.Node) {
			source = r.Node
		}
	}
	if !source.IsValid() {
		var err error
		if source, err = routes.Source(ip.Src, ifindex); err != nil {
			return frame.Wrapping{}, drop.STAMPSource
		}
	}
	back := frame.Routed(netip.AddrPortFrom(source, ip.DstPort), netip.AddrPortFrom(ip.Src, ip.SrcPort), ifindex)
	const ecn = 3
	back.IP.TOS = ip.TOS &^ ecn // The way back is measured in the same class.
	if err := routes.FollowRules(&back); err != nil {
		return frame.Wrapping{}, drop.STAMPSource
	}
	return back, nil
}

// nextNumber counts a session's answers from zero (RFC 8762 §4.3.1). The error is a drop.Reason.
func (s *strangers) nextNumber(session testSession, now time.Time) (uint32, error) {
	ended := func(_ testSession, c count) bool { return now.Sub(c.last) > countLifetime }
	if now.Sub(s.swept) > time.Minute {
		maps.DeleteFunc(s.counts, ended)
		s.swept = now
	}
	c, known := s.counts[session]
	if !known && len(s.counts) >= maxCounts {
		return 0, drop.SessionLimit
	}
	s.counts[session] = count{c.answers + 1, now}
	return c.answers, nil
}
