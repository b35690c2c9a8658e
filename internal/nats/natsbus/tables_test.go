package natsbus

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// routesBy returns n routes that all push one label.
func routesBy(n int, label uint32) (f bus.Forwarding) {
	for i := range n {
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}), 32)
		f.Routes = append(f.Routes, bus.PrefixRoute{Prefix: prefix, NextHops: []bus.NextHop{{Interface: "eth0", Labels: []uint32{label}}}})
	}
	return f
}

func (t *tables) change(f bus.Forwarding) {
	t.setForwarding(f)
	t.spoolChanges()
}

// drain returns the events that wait, and acknowledges them.
func (s *spool) drain() []*bus.Event {
	events := s.oldest(s.waiting())
	s.acknowledge(s.seq)
	return events
}

func TestOnlyEntriesThatDifferAreSent(t *testing.T) {
	s := &spool{limit: 10}
	tables := newTables(s)
	tables.change(routesBy(3, 16))
	tables.change(routesBy(3, 16))
	changed := routesBy(3, 16)
	changed.Routes[1].NextHops = nil
	tables.change(changed)
	events := s.drain()
	if len(events) != 2 || !events[0].Forwarding.First || !events[0].Forwarding.Last {
		t.Fatalf("got %d events, from %+v", len(events), events[0].Forwarding)
	}
	if f := events[1].Forwarding; f.First || f.Last || len(f.Routes) != 1 || f.Routes[0].Prefix != changed.Routes[1].Prefix {
		t.Errorf("the change is %+v", f)
	}
}

func TestChurnPushesNoFallOutOfTheSpool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const changes = 5000
		s := &spool{limit: 2, started: time.Now()}
		tables := newTables(s)
		s.add(bus.Event{Type: bus.Changed, Session: &bus.Session{Name: "early"}})
		for label := range uint32(changes) {
			tables.change(routesBy(10, 1+label))
			time.Sleep(time.Second)
		}
		s.add(bus.Event{Type: bus.Changed, Session: &bus.Session{Name: "late"}})
		events := s.drain()
		if events[0].Seq != 1 || events[len(events)-1].Session == nil || len(events) > spoolItems/eventItems {
			t.Fatalf("%d events wait, from number %d", len(events), events[0].Seq)
		}
		tables.spoolChanges()
		if merged := s.drain(); len(merged) != 1 || merged[0].Forwarding.Routes[0].NextHops[0].Labels[0] != changes {
			t.Errorf("once there is room, it sends %+v", merged)
		}
	})
}

func TestChurnDoesNotFloodTheStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const routes, changes, apart = 1000, 600, 100 * time.Millisecond
		s := &spool{limit: 2, started: time.Now()}
		tables := newTables(s)
		sent := 0
		for label := range uint32(changes) {
			tables.change(routesBy(routes, 1+label))
			for _, e := range s.drain() {
				sent += len(e.Forwarding.Routes)
			}
			time.Sleep(apart)
		}
		if sent > routes*changes/10 {
			t.Errorf("%d entries were sent", sent)
		}
		time.Sleep(mergeTime)
		tables.spoolChanges()
		if last := s.drain(); len(last) == 0 || last[0].Forwarding.Routes[0].NextHops[0].Labels[0] != changes {
			t.Error("the last change was not sent")
		}
	})
}

func TestWholeTablesGoInMessagesOfBoundedSize(t *testing.T) {
	const routes = 300
	worst := bus.NextHop{
		Interface: strings.Repeat("<", 15), Address: netip.MustParseAddr("2001:db8:ffff:ffff:ffff:ffff:ffff:ffff"), Labels: slices.Repeat([]uint32{1<<20 - 1}, 30),
	}
	f := routesBy(routes, 16)
	for i := range f.Routes {
		f.Routes[i].NextHops = slices.Repeat([]bus.NextHop{worst}, 64)
	}
	s := &spool{limit: 2}
	tables := newTables(s)
	tables.change(f)
	events, sent := s.drain(), 0
	for i, e := range events {
		sent += len(e.Forwarding.Routes)
		if e.Forwarding.First != (i == 0) || e.Forwarding.Last != (i == len(events)-1) {
			t.Errorf("part %d of %d is marked wrongly", i+1, len(events))
		}
	}
	if m, err := pack(events); err != nil || len(m.data) > 900<<10 || sent != routes {
		t.Errorf("%d routes were sent, and the first message has %d bytes: %v", sent, len(m.data), err)
	}
}

func TestTablesOfEarlierBootsPushNoFallOut(t *testing.T) {
	var files []*spoolFile
	for range 3 {
		s := &spool{limit: 1}
		s.add(bus.Event{Type: bus.Changed, Session: new(bus.Session)})
		newTables(s).change(routesBy(spoolItems/4, 16))
		files, _ = trimSpools(append(files, &spoolFile{spool: s}), nil, 3)
	}
	for i, f := range files {
		events := f.spool.drain()
		if kept := len(events[1].Forwarding.Routes) > 0; len(files) != 3 || events[0].Session == nil || kept != (i > 0) {
			t.Errorf("boot %d of %d begins with %+v, and keeps its tables: %t", i+1, len(files), events[0], kept)
		}
	}
}
