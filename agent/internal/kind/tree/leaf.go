package tree

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// leaf is a tree that ends here, with a tail for each head heard of.
type leaf struct {
	manager *Manager
	config  *Tail
	tails   map[HeadID]*tail
}

func (m *Manager) applyLeaves() {
	wanted := make(map[lspping.FEC]*Tail, len(m.config.Tails))
	for _, c := range m.config.Tails {
		wanted[c.FEC] = c
	}
	for fec, l := range m.leaves {
		if c := wanted[fec]; c == nil || c.Name != l.config.Name {
			for _, s := range l.tails {
				s.leave()
			}
			delete(m.leaves, fec)
		}
	}
	for fec, c := range wanted {
		if m.leaves[fec] == nil {
			m.leaves[fec] = &leaf{manager: m, tails: make(map[HeadID]*tail)}
		}
		if l := m.leaves[fec]; l.config != c {
			l.config = c
			l.sync()
		}
	}
}

// sync brings the tails in line with the config and with BGP.
func (l *leaf) sync() {
	named := l.namedHeads()
	for id, s := range l.tails {
		if !l.admits(id) || l.config.Bootstrap != ByLSPPing && !slices.Contains(named, id) {
			s.leave()
		}
	}
	for _, s := range l.tails {
		s.expiry.Stop()
		s.Params = &l.config.Params
		s.Refresh()
		s.planExpiry()
	}
	for _, id := range named {
		if err := l.join(id); err != nil {
			l.manager.env.Drops.Count(err)
		}
	}
}

// namedHeads returns those that are known without LSP Ping.
func (l *leaf) namedHeads() (named []HeadID) {
	switch l.config.Bootstrap {
	case ByLSPPing:
	case ByBGP:
		named = l.manager.learned[l.config.Prefix]
	case ByConfig:
		for source, discriminator := range l.config.Heads {
			named = append(named, HeadID{source, discriminator})
		}
	}
	return named
}

func (l *leaf) admits(id HeadID) bool {
	_, listed := l.config.Heads[id.Source]
	return listed || len(l.config.Heads) == 0
}

// join makes sure that there is a tail for a head. The error is a drop.Reason.
func (l *leaf) join(id HeadID) error {
	m := l.manager
	switch {
	case l.tails[id] != nil:
	case !l.admits(id):
		return drop.EgressDisabled
	case l.config.Bootstrap != ByConfig && m.tailCount >= m.config.Limits.MaxTailSessions:
		if m.env.Drops.Of(drop.SessionLimit) == 0 {
			m.env.Log.Warn("there is no room for more tail sessions: raise max-tail-sessions", "tree", l.config.Name)
		}
		return drop.SessionLimit
	default:
		l.startTail(id)
	}
	return nil
}

// joinByPing follows an echo request with a discriminator (RFC 9780 §4.1).
func (l *leaf) joinByPing(id HeadID) error {
	if l.config.Bootstrap != ByLSPPing {
		return nil // The request is still a good verification.
	}
	for _, s := range l.tails {
		if s.head.Source == id.Source && s.head != id && !s.Up() {
			s.leave() // Its head has started again, with another discriminator.
		}
	}
	if err := l.join(id); err != nil {
		return err
	}
	l.tails[id].expiry.Stop()
	l.tails[id].planExpiry()
	return nil
}
