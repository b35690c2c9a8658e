package fsm

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

const (
	// notifyInterval is the Required Min RX of a head that asks to be
	// notified: the rate of RFC 9780 §5.
	notifyInterval = time.Second

	// While it holds records, a head polls its tails: at first often, since
	// most faults are short, and then seldom, since every healthy tail answers.
	quickPolls = 15
	quickPoll  = 2 * time.Second
	slowPoll   = 10 * time.Second

	// finalBurst is how much unused time the pacing of Finals may save up.
	finalBurst = 4 * time.Millisecond
)

// head is the state of a MultipointHead (RFC 8562) and of its MultipointClients
// (RFC 8563).
type head struct {
	// upAt ends the start-up in Down.
	upAt Time
	// announcing counts the packets left that mark a change with the P bit.
	announcing uint8

	// tails holds a record for each tail that is Down.
	tails map[netip.Addr]*client
	// answering holds what is needed to poll each tail that has answered.
	answering map[netip.Addr]*client
	// owed lists the tails that wait for a Final or a Poll, each once, first come first.
	// So no storm can starve one of them.
	owed    []*client
	finalAt Time
	// busyUntil is when the failures passed on so far would be through, at the rate of the Finals.
	busyUntil Time

	pollAt Time
	polls  int
	// soliciting is set while the next packet is to be a Poll.
	soliciting bool
}

// client is a head's record of one tail.
type client struct {
	address netip.Addr
	remote  bfd.Discriminator
	auth    authenticator
	owed    bool
	// up is set for one that is answering, which last did at heardAt.
	up      bool
	heardAt Time
}

// TailNews says that a tail has reported a failure, or has said that it is Up.
type TailNews struct {
	Address       netip.Addr
	Discriminator bfd.Discriminator
	Diagnostic    bfd.Diagnostic
	Up            bool
	RequiredMinRx time.Duration
}

func newsOf(from netip.Addr, p *bfd.Packet) TailNews {
	return TailNews{Address: from, Discriminator: p.MyDiscriminator, Diagnostic: p.Diagnostic, Up: p.State == bfd.Up, RequiredMinRx: p.RequiredMinRx}
}

// retimeHead changes a head's timers. No Final comes, so it announces a change
// for Detect Mult packets before it slows down (RFC 8562 §5.10).
func (s *Session) retimeHead() {
	t, wanted := &s.timers, intervals{tx: s.config.DesiredMinTx}
	if s.state != bfd.Up {
		wanted.tx = max(wanted.tx, slowTx)
		t.offered, t.inUse = wanted, wanted // Required Min RX is zero (§5.9).
		return
	}
	if s.config.Notify {
		wanted.rx = cmp.Or(s.config.AnswerSpread, notifyInterval)
	}
	if wanted != t.offered {
		t.offered, t.inUse.tx = wanted, min(t.inUse.tx, wanted.tx)
		s.head.announcing, s.urgent = s.config.DetectMult, true
	} else if s.head.announcing == 0 {
		t.inUse = wanted
	}
}

// headFlags returns the flags of the packet that a head is sending, and counts it.
func (s *Session) headFlags(now Time) bfd.Flags {
	h, flags := s.head, bfd.Multipoint|bfd.Demand
	switch {
	case s.state == bfd.Down && h.upAt == Never:
		// Long enough to reset every tail of an earlier run (RFC 8562 §5.9).
		h.upAt = now.Add(time.Duration(s.config.DetectMult) * s.interval)
	case h.announcing > 0:
		flags |= bfd.Poll
		h.announcing--
		s.retime()
	case h.soliciting:
		flags |= bfd.Poll
	case now >= s.pollDue():
		// Only a tail that hears this can answer Up, and that answer clears
		// its record (RFC 8563 §6.9).
		flags |= bfd.Poll
		if h.polls++; h.polls < quickPolls {
			h.pollAt = now.Add(quickPoll)
		} else {
			h.pollAt = now.Add(slowPoll)
		}
	}
	h.soliciting = false
	return flags
}

// pollDue returns when a head is to poll of its own accord.
func (s *Session) pollDue() Time {
	if len(s.head.tails) == 0 || s.config.AnswerSpread > 0 {
		return Never
	}
	return s.head.pollAt
}

// HearTail takes a packet that a tail sent to its head. The news has no address
// if there is none. The error is a drop.Reason.
func (s *Session) HearTail(now Time, from netip.Addr, p *bfd.Packet, whole []byte) (TailNews, error) {
	h := s.head
	c, known := h.tails[from]
	switch {
	case p.State == bfd.Init:
		return TailNews{}, drop.MultipointInit
	case s.state != bfd.Up || !s.config.Notify:
		return TailNews{}, drop.Unsolicited
	case !known && p.State == bfd.Up:
		return TailNews{}, nil // A healthy tail has answered a Poll.
	}

	var auth authenticator
	if known && c.remote == p.MyDiscriminator {
		auth = c.auth
	}
	if p.State == bfd.Up {
		// An acknowledged tail is silent, so nothing would correct a replay of its last recovery.
		if err := auth.verifyNotOlder(now, p, whole, s.config.Keys); err != nil {
			return TailNews{}, err
		}
	}
	if err := auth.verify(now, p, whole, s.config.Keys); err != nil {
		return TailNews{}, err
	}
	// A notification long after the last is of another failure.
	afresh := p.Flags.Has(bfd.Poll) && now >= auth.forgetAt
	auth.forgetAt = now.Add(2 * time.Duration(p.DetectMult) * notifyInterval)
	news := newsOf(from, p)
	if news.Up {
		delete(h.tails, from)
		return news, nil
	}

	switch {
	case known && c.remote == p.MyDiscriminator && !afresh:
		news = TailNews{}
	case !known && len(h.tails) >= s.config.MaxTails, !s.mayPassOn(now):
		return TailNews{}, drop.TailLimit
	case !known:
		c = h.record(now, from)
	}
	c.remote, c.auth = p.MyDiscriminator, auth
	if p.Flags.Has(bfd.Poll) && !c.owed && len(h.owed) < s.config.MaxTails {
		c.owed, h.owed = true, append(h.owed, c)
	}
	return news, nil
}

// mayPassOn limits the failures that reach the control plane (RFC 9780 §5). All tails may
// fail at once. Beyond that, one that is turned away gets no Final, and so says it again.
func (s *Session) mayPassOn(now Time) bool {
	h, gap := s.head, s.config.FinalGap
	if h.busyUntil.Sub(now) > time.Duration(s.config.MaxTails-1)*gap {
		return false
	}
	h.busyUntil = max(h.busyUntil, now).Add(gap)
	return true
}

func (h *head) record(now Time, address netip.Addr) *client {
	if len(h.tails) == 0 {
		h.tails, h.pollAt = make(map[netip.Addr]*client), Never
	}
	h.polls, h.pollAt = 0, min(h.pollAt, now.Add(quickPoll))
	h.tails[address] = &client{address: address}
	return h.tails[address]
}

// ForgetTail drops all that a head knows of a tail.
func (s *Session) ForgetTail(address netip.Addr) {
	delete(s.head.tails, address)
	delete(s.head.answering, address)
}

func (s *Session) finalDue() Time {
	if len(s.head.owed) == 0 || s.keyless() {
		return Never
	}
	return s.head.finalAt
}

// NextFinal appends to b the next Final or unicast Poll that is due, and says whom it is for. It
// returns nil if there is none.
func (s *Session) NextFinal(now Time, b []byte) (to netip.Addr, packet []byte) {
	if now < s.finalDue() {
		return to, nil
	}
	h := s.head
	c := h.owed[0]
	h.owed, c.owed = h.owed[1:], false
	h.finalAt = max(h.finalAt, now.Add(-finalBurst)).Add(s.config.FinalGap)
	if c.up {
		poll := s.unicastPoll(c)
		return c.address, s.auth.sign(b, &poll, s.config.Keys)
	}

	// The client session is Down because its tail said so (RFC 8563 §6.2). It
	// does not advance the sequence number, which all the other tails follow.
	return c.address, s.auth.sign(b, &bfd.Packet{
		State: bfd.Down, Diagnostic: bfd.NeighborDown, Flags: bfd.Final, DetectMult: s.config.DetectMult,
		MyDiscriminator: s.local, YourDiscriminator: c.remote,
		DesiredMinTx: s.timers.offered.tx, RequiredMinRx: s.timers.offered.rx,
	}, s.config.Keys)
}
