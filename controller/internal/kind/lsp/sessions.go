package lsp

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
)

// sessionIndex finds the sessions that belong together. An egress names its sessions itself.
type sessionIndex struct {
	ingresses map[peer]*paths.Session
	egresses  map[peerAt]*paths.Session
	// byBinding has the egress sessions that each binding has admitted.
	byBinding multimap.Map[nameAt, *paths.Session]
	// memberNames has the names of the further ingress sessions of each LSP.
	memberNames multimap.Map[nameAt, string]
}

// peer is how an egress knows an ingress (RFC 5884 §6).
type peer struct {
	address       netip.Addr
	discriminator uint32
}

type peerAt struct {
	egress *paths.Node
	peer
}

type nameAt struct {
	node *paths.Node
	name string
}

func newSessionIndex() sessionIndex {
	return sessionIndex{ingresses: map[peer]*paths.Session{}, egresses: map[peerAt]*paths.Session{}}
}

// peerOf returns the ingress of the session that a report is of an end of.
func peerOf(r *report.Report) peer {
	if r.Kind != bus.LSPEgress {
		return peer{r.LocalAddress, r.LocalDiscriminator}
	}
	return peer{r.RemoteAddress, r.RemoteDiscriminator}
}

// onMember reports whether a session runs on a further path of an LSP.
func onMember(s *paths.Session) bool {
	return s.Kind != bus.LSPEgress && s.Binding != "" && s.Binding != s.Name
}

// Index implements paths.Sessions.
func (x *sessionIndex) Index(s *paths.Session, present bool) {
	if s.Kind == bus.LSPEgress {
		setOwner(x.egresses, peerAt{s.Node, peerOf(s.Report)}, s, present)
		x.byBinding.Set(nameAt{s.Node, s.Binding}, s, present)
		return
	}
	setOwner(x.ingresses, peerOf(s.Report), s, present)
	if onMember(s) {
		x.memberNames.Set(nameAt{s.Node, s.Binding}, s.Name, present)
	}
}

// setOwner gives a key to a session, or takes it away unless another has it by now.
func setOwner[K comparable](index map[K]*paths.Session, key K, s *paths.Session, present bool) {
	if present {
		index[key] = s
	} else if index[key] == s {
		delete(index, key)
	}
}

// IndexedAs implements paths.Sessions.
func (x *sessionIndex) IndexedAs(s *paths.Session, next *report.Report) bool {
	switch key := peerOf(next); {
	case key != peerOf(s.Report) || next.Binding != s.Binding:
		return false
	case s.Kind != bus.LSPEgress:
		return x.ingresses[key] == s
	default:
		return x.egresses[peerAt{s.Node, key}] == s
	}
}

// Touch implements paths.Sessions.
func (w *watcher) Touch(s *paths.Session) {
	if s.Kind == bus.LSPEgress {
		w.Paths.Rejoin(w.pathByPeer(s))
		w.Paths.Rejoin(w.pathByBinding(s))
		return
	}
	if p := w.byName.PathAt(s.Node, s.Key()); p != nil {
		w.Paths.Rejoin(p)
		// It may claim or let go of an egress session that has a twin's binding.
		if far := w.egresses[peerAt{p.Far.Node, peerOf(s.Report)}]; far != nil {
			w.Paths.Rejoin(w.pathByBinding(far))
		}
	}
	if onMember(s) {
		w.Paths.Rejoin(w.byName.PathAt(s.Node, paths.SessionKey{Kind: s.Kind, Name: s.Binding}))
	}
}

// FromIntent implements paths.Sessions.
func (w *watcher) FromIntent(s *paths.Session) bool {
	return s.Kind == bus.LSPEgress && w.pathByBinding(s) != nil
}

// Shows implements paths.Sessions.
func (w *watcher) Shows(n *paths.Node, key paths.SessionKey) bool { return w.byName.Shows(n, key) }

func (w *watcher) pathByBinding(egress *paths.Session) *paths.Path {
	return w.byName.PathAt(egress.Node, paths.SessionKey{Kind: bus.LSPEgress, Name: egress.Binding})
}

// pathByPeer returns the path whose ingress an egress session answers, or nil.
func (w *watcher) pathByPeer(egress *paths.Session) *paths.Path {
	in := w.ingresses[peerOf(egress.Report)]
	if in == nil {
		return nil
	}
	if p := w.byName.PathAt(in.Node, in.Key()); p != nil && p.Far.Node == egress.Node && egress.Node.Managed() {
		return p
	}
	return nil
}

// findEgress returns the session that answers the ingress. Failing that, it takes
// the best of those that the path's binding admitted and no other path claims.
func (w *watcher) findEgress(p *path, in *paths.Session) *paths.Session {
	if in != nil {
		if answering := w.egresses[peerAt{p.Far.Node, peerOf(in.Report)}]; answering != nil {
			return answering
		}
	}
	admitted := slices.Collect(w.byBinding.All(nameAt{p.Far.Node, p.ID.Name}))
	return paths.Newest(slices.DeleteFunc(admitted, func(s *paths.Session) bool { return w.pathByPeer(s) != nil }))
}
