package control

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// tree is a multipoint LSP that ends here, with a tail for each head heard of.
type tree struct {
	plane  *Plane
	config *spec.Tail
	tails  map[HeadID]*tail
}

func (p *Plane) applyTrees() {
	wanted := make(map[lspping.FEC]*spec.Tail, len(p.config.Tails))
	for _, c := range p.config.Tails {
		wanted[c.FEC] = c
	}
	for fec, t := range p.trees {
		if c := wanted[fec]; c == nil || c.Name != t.config.Name {
			t.keepOnly(func(HeadID) bool { return false })
			delete(p.trees, fec)
		}
	}
	for fec, c := range wanted {
		if p.trees[fec] == nil {
			p.trees[fec] = &tree{plane: p, tails: make(map[HeadID]*tail)}
		}
		if t := p.trees[fec]; t.config != c {
			t.config = c
			t.sync()
		}
	}
}

// Learn says which heads BGP has for a prefix (RFC 9026 §3.1.6.2).
func (p *Plane) Learn(prefix netip.Prefix, heads []HeadID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.learned[prefix] = heads; len(heads) == 0 {
		delete(p.learned, prefix)
	}
	for _, t := range p.trees {
		if t.config.Prefix == prefix && !p.stopping() {
			t.sync()
		}
	}
}

// admitWaiting joins the heads that BGP has named and that there was no room for.
func (p *Plane) admitWaiting() {
	for _, t := range p.trees {
		if t.config.Bootstrap == spec.ByBGP && !p.stopping() {
			t.sync()
		}
	}
}

// sync brings the tree's tails in line with its config and with BGP.
func (t *tree) sync() {
	var named []HeadID
	switch t.config.Bootstrap {
	case spec.ByLSPPing:
	case spec.ByBGP:
		named = t.plane.learned[t.config.Prefix]
	case spec.ByConfig:
		for source, discriminator := range t.config.Heads {
			named = append(named, HeadID{source, discriminator})
		}
	}
	t.keepOnly(func(id HeadID) bool {
		return t.admits(id) && (t.config.Bootstrap == spec.ByLSPPing || slices.Contains(named, id))
	})
	for _, s := range t.tails {
		s.expiry.stop()
		s.refresh()
		t.prune(s)
	}
	for _, id := range named {
		if err := t.join(id); err != nil {
			t.plane.Drops.Count(err)
		}
	}
}

func (t *tree) keepOnly(keep func(HeadID) bool) {
	for id, s := range t.tails {
		if !keep(id) {
			s.remove()
		}
	}
}

func (t *tree) admits(id HeadID) bool {
	_, listed := t.config.Heads[id.Source]
	return listed || len(t.config.Heads) == 0
}

// join makes sure that there is a tail for a head. The error is a drop.Reason.
func (t *tree) join(id HeadID) error {
	p := t.plane
	switch {
	case t.tails[id] != nil:
	case !t.admits(id):
		return drop.EgressDisabled
	case t.config.Bootstrap != spec.ByConfig && p.tailCount >= p.config.TreeLimits.MaxTailSessions:
		if p.Drops.Of(drop.SessionLimit) == 0 {
			p.Log.Warn("there is no room for more tail sessions: raise max-tail-sessions", "tree", t.config.Name)
		}
		return drop.SessionLimit
	default:
		t.startTail(id)
	}
	return nil
}

// joinByPing follows an echo request with a discriminator (RFC 9780 §4.1).
func (t *tree) joinByPing(id HeadID) error {
	if t.config.Bootstrap != spec.ByLSPPing {
		return nil // The request is still a good verification.
	}
	for _, s := range t.tails {
		if s.head.Source == id.Source && s.head != id && !s.up() {
			s.remove() // Its head has started again, with another discriminator.
		}
	}
	if err := t.join(id); err != nil {
		return err
	}
	t.tails[id].expiry.stop()
	t.prune(t.tails[id])
	return nil
}

// prune decides how long a tail that LSP Ping made may stay. One that has failed
// stays for good: it is the alarm. One that never came Up, or whose head has
// said goodbye, goes once the requests stop.
func (t *tree) prune(s *tail) {
	switch cause := s.report.Cause; {
	case t.config.Bootstrap != spec.ByLSPPing:
	case s.up() || cause != fsm.NoCause && cause != fsm.PeerAdminDown:
		s.expiry.stop()
	case !s.expiry.running():
		s.expiry.set(t.plane, t.plane.config.Limits.EgressHoldTime, s.remove)
	}
}

// judgeTree validates a multipoint FEC (RFC 6425 §4.2).
func (p *Plane) judgeTree(fec lspping.Tree, r *request) (verdict, error) {
	t := p.trees[fec]
	switch {
	case t == nil:
		return verdict{code: lspping.NoMapping, subcode: 1}, nil
	case !slices.Equal(t.config.Labels.Ordinary(), r.arrival.Labels().Ordinary()):
		return verdict{code: lspping.WrongLabel, subcode: 1}, nil
	}
	v := verdict{code: lspping.Egress, subcode: 1, source: p.sourceAmong(r.vrf, r.arrival.IP.Src, r.Responder.Address, t.config.Source)}
	if r.Discriminator == 0 {
		return v, nil
	}
	return v, t.joinByPing(HeadID{r.arrival.IP.Src, r.Discriminator})
}
