package netstate

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// fib puts questions to the kernel. A router may have a million routes, so it dumps
// a table only if it must. It keeps the dump, and next-hop objects, until anything changes.
type fib struct {
	sockets map[int]*nl.SocketHandle
	dumped  map[tableFamily]map[netip.Prefix]*fibEntry
	objects map[uint32]route
}

// route is the next hops of a prefix.
type route struct {
	hops []nextHop
	// objects are the next-hop objects and groups that those come from.
	objects []uint32
	// byLDP is set if the route says that it is LDP's.
	byLDP bool
	err   error
}

func (r route) equal(o route) bool {
	return slices.EqualFunc(r.hops, o.hops, nextHop.equal) && r.byLDP == o.byLDP && (r.err == nil) == (o.err == nil)
}

type tablePrefix struct {
	table  uint32
	prefix netip.Prefix
}

type tableFamily struct {
	table  uint32
	family uint8
}

func openFIB() (*fib, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	// With this the kernel dumps one table alone. One that is too old for it dumps all.
	_ = unix.SetsockoptInt(socket.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	f := &fib{sockets: map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: {Socket: socket}}}
	f.forget()
	return f, nil
}

func (f *fib) close() { f.sockets[unix.NETLINK_ROUTE].Close() }

func (f *fib) forget() {
	f.dumped, f.objects = map[tableFamily]map[netip.Prefix]*fibEntry{}, map[uint32]route{}
}

func (f *fib) request(typ, flags int, header []byte, attrs ...*nl.RtAttr) *nl.NetlinkRequest {
	r := nl.NewNetlinkRequest(typ, flags)
	r.Sockets = f.sockets
	r.AddRawData(header)
	for _, attr := range attrs {
		r.AddRawData(attr.Serialize())
	}
	return r
}

// routes passes on the answers to an RTM_GETROUTE.
func (f *fib) routes(flags int, header unix.RtMsg, each func(*fibEntry), attrs ...*nl.RtAttr) error {
	request := f.request(unix.RTM_GETROUTE, flags, (&nl.RtMsg{RtMsg: header}).Serialize(), attrs...)
	return request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(b []byte) bool {
		if e, ok := parseRoute(b); ok && e.family == header.Family {
			each(&e)
		}
		return true
	})
}

func familyOf(addr netip.Addr) uint8 {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// readRoute reads the route for exactly that prefix.
func (k *Kernel) readRoute(key tablePrefix, _ route) route {
	var e *fibEntry
	var sure bool
	if vrf, found := k.links.vrfWithTable(key.table); found {
		e, sure = k.fib.match(key, vrf)
	}
	var r route
	if !sure {
		var table map[netip.Prefix]*fibEntry
		table, r.err = k.fib.dump(tableFamily{key.table, familyOf(key.prefix.Addr())})
		e = table[key.prefix]
	}
	if e != nil {
		r = k.fib.route(e)
		r.byLDP = e.protocol == rtprotLDP
	}
	if r.err != nil {
		k.review.wanted = true
		k.again.Reset(retryAfter)
	}
	return r
}

// match asks how the prefix's first address is routed in a VRF. That says nothing about the
// prefix if a longer one matches, or if a rule leads to another table.
func (f *fib) match(key tablePrefix, vrf int32) (e *fibEntry, sure bool) {
	prefix, addr := key.prefix, key.prefix.Addr()
	header := unix.RtMsg{Family: familyOf(addr), Dst_len: uint8(addr.BitLen()), Flags: unix.RTM_F_FIB_MATCH}
	if addr.Is4() {
		header.Flags |= unix.RTM_F_LOOKUP_TABLE
	}
	err := f.routes(0, header, func(found *fibEntry) { e = found },
		nl.NewRtAttr(unix.RTA_DST, addr.AsSlice()), nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(vrf))))
	switch {
	case e == nil:
		// These are for a blackhole, an unreachable and a prohibited route.
		discarded := errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EHOSTUNREACH) || errors.Is(err, unix.EACCES)
		return nil, errors.Is(err, unix.ENETUNREACH) || discarded && prefix.IsSingleIP()
	case e.table == unix.RT_TABLE_LOCAL && prefix.IsSingleIP():
		return nil, true
	case e.table != key.table || e.prefix.Bits() > prefix.Bits():
		return nil, false
	case e.prefix != prefix:
		return nil, true
	}
	return e, true
}

func (f *fib) dump(key tableFamily) (map[netip.Prefix]*fibEntry, error) {
	if table := f.dumped[key]; table != nil {
		return table, nil
	}
	table, err := whole(func() (map[netip.Prefix]*fibEntry, error) {
		table := map[netip.Prefix]*fibEntry{}
		return table, f.routes(unix.NLM_F_DUMP, unix.RtMsg{Family: key.family}, func(e *fibEntry) {
			if best := table[e.prefix]; e.table == key.table && !e.dead && (best == nil || e.metric < best.metric) {
				table[e.prefix] = e
			}
		}, nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(key.table)))
	})
	if failed(err) && !errors.Is(err, unix.ENOENT) { // A table is made with its first route.
		return nil, fmt.Errorf("read routing table %d: %w", key.table, err)
	}
	f.dumped[key] = table
	return table, nil
}

// route returns an entry's next hops.
func (f *fib) route(e *fibEntry) route {
	if e.object != 0 {
		return f.object(e.object)
	}
	return route{hops: e.hops}
}

// object returns the next hops of a next-hop object or group.
func (f *fib) object(id uint32) route {
	r, known := f.objects[id]
	if known {
		return r
	}
	r.objects = []uint32{id}
	request := f.request(unix.RTM_GETNEXTHOP, 0, make([]byte, sizeofNhmsg), nl.NewRtAttr(unix.NHA_ID, nl.Uint32Attr(id)))
	answers, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNEXTHOP)
	if errors.Is(err, unix.ENOENT) || err == nil && len(answers) == 0 {
		return r // It has just gone, and word of that is on its way.
	} else if err != nil {
		return route{err: fmt.Errorf("read next-hop object %d: %w", id, err)}
	}
	var members []uint32
	r.hops, members = parseObject(answers[0])
	for _, id := range members {
		member := f.object(id)
		if member.err != nil {
			return member
		}
		r.hops, r.objects = append(r.hops, member.hops...), append(r.objects, id)
	}
	f.objects[id] = r
	return r
}

// Route returns the next hops of the route for exactly that prefix. There are none if
// there is no such route, or if it forwards nothing.
func (k *Kernel) Route(table uint32, prefix netip.Prefix) ([]frame.Hop, error) {
	r := k.routes.Get(tablePrefix{table, prefix})
	return named(r.hops, k.links.numbered.Get), r.err
}

func named(hops []nextHop, linkAt func(int32) link) (all []frame.Hop) {
	for _, h := range hops {
		if l := linkAt(h.ifindex); l.index != 0 { // Else it is new, and word of that is on its way.
			toRouter := l.flags&unix.IFF_LOOPBACK != 0 || l.table != 0 // A VRF is its own loopback.
			all = append(all, frame.Hop{Labels: h.labels, Interface: l.name, Gateway: h.gateway, Loopback: toRouter, VRF: l.vrf})
		}
	}
	return all
}
