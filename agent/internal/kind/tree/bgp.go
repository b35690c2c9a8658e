package tree

import (
	"maps"
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// HeadID is what a tail must know of a head.
type HeadID struct {
	Source        netip.Addr
	Discriminator bfd.Discriminator
}

// OnAnnounce sets who is given the heads that BGP should make known, by prefix, whenever
// they change. It is called before the first Apply.
func (m *Manager) OnAnnounce(announce func(map[netip.Prefix]HeadID)) { m.onAnnounce = announce }

// announceSoon follows the resolving of a head, which may have changed its source address.
func (m *Manager) announceSoon() {
	if !m.announcing.Running() {
		m.announcing.Set(m.env.Timers, 0, m.announce)
	}
}

func (m *Manager) announce() {
	m.announcing.Stop()
	heads := make(map[netip.Prefix]HeadID)
	for _, s := range m.heads {
		if source := s.Spec().Send.IP.Src; s.config.Bootstrap == ByBGP && source.IsValid() {
			heads[s.config.Prefix] = HeadID{source, s.Discriminator()}
		}
	}
	if !maps.Equal(heads, m.announced) {
		m.announced = heads
		m.onAnnounce(heads)
	}
}

// Learn says which heads BGP has for a prefix (RFC 9026 §3.1.6.2). It is called without the lock.
func (m *Manager) Learn(prefix netip.Prefix, heads []HeadID) {
	m.env.Lock.Lock()
	defer m.env.Lock.Unlock()
	if m.env.Sessions.Stopping() {
		return
	}
	if len(heads) == 0 {
		delete(m.learned, prefix)
	} else {
		m.learned[prefix] = heads
	}
	for _, l := range m.leaves {
		if l.config.Prefix == prefix {
			l.sync()
		}
	}
}

// admitWaiting joins the heads that BGP has named and that there was no room for.
func (m *Manager) admitWaiting() {
	if m.env.Sessions.Stopping() {
		return
	}
	for _, l := range m.leaves {
		if l.config.Bootstrap == ByBGP {
			l.sync()
		}
	}
}
