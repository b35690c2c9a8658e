// Package hello finds the routers at the far ends of MPLS links that no route uses, and that
// the kernel's tables therefore say nothing of. It neither sends nor listens on any other link.
package hello

import (
	"bytes"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

const (
	// askGap is the least time between two questions to one address on a link.
	askGap = 30 * time.Second
	// holdTime is how long a router counts as there after it was heard.
	holdTime = 150 * time.Second
	// mostHeard bounds the routers of one link.
	mostHeard = 16
)

// allRouters is from RFC 4291 §2.7.1.
var allRouters = netip.MustParseAddr("ff02::2")

// router has no address if it speaks only IS-IS, and no MAC if it answered a ping.
type router struct {
	addr netip.Addr
	mac  frame.MAC
}

type question struct {
	ifindex int32
	addr    netip.Addr
}

// Finder completes the kernel's lists of neighbours. Its methods must not be called concurrently.
type Finder struct {
	solicit func(ifindex int32, addr netip.Addr)
	found   chan struct{}
	log     *slog.Logger
	// sockets is nil while there is no link to listen on.
	sockets *sockets
	asked   map[question]time.Time

	mu sync.Mutex
	// heard has an entry for each link that is listened on, with when each router last spoke.
	heard map[int32]map[router]time.Time
}

// NewFinder returns a Finder that has the kernel ask for neighbours by solicit.
func NewFinder(solicit func(ifindex int32, addr netip.Addr), log *slog.Logger) *Finder {
	return &Finder{solicit: solicit, found: make(chan struct{}, 1), log: log}
}

// Found signals that Complete has a further router to add.
func (f *Finder) Found() <-chan struct{} { return f.found }

// Close ends the listening.
func (f *Finder) Close() {
	if f.sockets != nil {
		f.sockets.close()
		f.sockets = nil
	}
}

// Complete is given all links. It adds the routers that were heard on them, and asks for others.
func (f *Finder) Complete(all []*frame.Link) {
	now := time.Now()
	links := slices.DeleteFunc(slices.Clone(all), func(l *frame.Link) bool { return !l.MPLS || !l.Carrier || l.Loopback || l.MemberOf != "" })
	unnumbered := slices.DeleteFunc(slices.Clone(links), func(l *frame.Link) bool { return !l.Unnumbered() })
	f.addHeard(unnumbered, now)
	if len(unnumbered) == 0 {
		f.Close()
	} else if f.sockets == nil {
		var err error
		if f.sockets, err = openSockets(f.hear); err != nil {
			f.log.Warn("cannot listen for routers on unnumbered links", "error", err)
		}
	}

	asked := map[question]time.Time{}
	for _, l := range links {
		for _, addr := range toAsk(l) {
			q := question{l.Index, addr}
			asked[q] = f.asked[q]
			if now.Sub(f.asked[q]) >= askGap {
				asked[q] = now
				f.ask(q)
			}
		}
	}
	f.asked = asked
}

func toAsk(l *frame.Link) (addrs []netip.Addr) {
	if l.MAC != (frame.MAC{}) {
		addrs = slices.AppendSeq(l.FarEnds(), maps.Keys(l.Routers))
	}
	isLinkLocal := func(own netip.Prefix) bool { return own.Addr().Is6() && own.Addr().IsLinkLocalUnicast() }
	if l.Unnumbered() && !l.OnlyCarriesVLANs() && slices.ContainsFunc(l.Addresses, isLinkLocal) {
		addrs = append(addrs, allRouters)
	}
	return slices.DeleteFunc(addrs, func(addr netip.Addr) bool { return !addr.IsValid() })
}

func (f *Finder) ask(q question) {
	if q.addr != allRouters {
		f.solicit(q.ifindex, q.addr)
	} else if f.sockets != nil {
		f.sockets.ping(q.ifindex, q.addr)
	}
}

// addHeard also makes these links the ones that are listened on.
func (f *Finder) addHeard(links []*frame.Link, now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	heard := map[int32]map[router]time.Time{}
	for _, l := range links {
		heard[l.Index] = map[router]time.Time{}
		// Routers without an address share one place, which the same one must get each time.
		byMAC := func(a, b router) int { return bytes.Compare(a.mac[:], b.mac[:]) }
		for _, r := range slices.SortedFunc(maps.Keys(f.heard[l.Index]), byMAC) {
			at := f.heard[l.Index][r]
			if now.Sub(at) > holdTime {
				continue
			}
			heard[l.Index][r] = at
			if l.Routers[r.addr] == (frame.MAC{}) {
				l.Routers[r.addr] = r.mac
			}
		}
	}
	f.heard = heard
}

func (f *Finder) hear(ifindex int32, r router) {
	f.mu.Lock()
	defer f.mu.Unlock()
	routers := f.heard[ifindex]
	_, known := routers[r]
	if routers == nil || !known && len(routers) >= mostHeard {
		return
	}
	routers[r] = time.Now()
	if !known {
		select {
		case f.found <- struct{}{}:
		default:
		}
	}
}
