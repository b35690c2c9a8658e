package netstate

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// fib reads the kernel's routes as they are asked for, and keeps them until one
// changes. A router may have a million, so it dumps a table only if it must.
type fib struct {
	sockets map[int]*nl.SocketHandle
	asked   map[tablePrefix]*fibEntry
	dumped  map[tableFamily]map[netip.Prefix]*fibEntry
	objects map[uint32][]nextHop
	flows   map[flow]nextHop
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
	f.asked, f.dumped, f.objects = map[tablePrefix]*fibEntry{}, map[tableFamily]map[netip.Prefix]*fibEntry{}, map[uint32][]nextHop{}
	f.flows = map[flow]nextHop{}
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

// find returns the route for exactly that prefix, or nil.
func (f *fib) find(key tablePrefix) (*fibEntry, error) {
	if e, known := f.asked[key]; known {
		return e, nil
	}
	if key.table == unix.RT_TABLE_MAIN {
		if e, sure := f.match(key.prefix); sure {
			if len(f.asked) < maxRoutes {
				f.asked[key] = e
			}
			return e, nil
		}
	}
	table, err := f.dump(tableFamily{key.table, familyOf(key.prefix.Addr())})
	return table[key.prefix], err
}

// match asks how the prefix's first address is routed. That says nothing about the
// prefix if a longer one matches, or if a rule leads to another table.
func (f *fib) match(prefix netip.Prefix) (e *fibEntry, sure bool) {
	addr := prefix.Addr()
	header := unix.RtMsg{Family: familyOf(addr), Dst_len: uint8(addr.BitLen()), Flags: unix.RTM_F_FIB_MATCH}
	if addr.Is4() {
		header.Flags |= unix.RTM_F_LOOKUP_TABLE
	}
	err := f.routes(0, header, func(found *fibEntry) { e = found }, nl.NewRtAttr(unix.RTA_DST, addr.AsSlice()))
	switch {
	case e == nil:
		// These are for a blackhole, an unreachable and a prohibited route.
		discarded := errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EHOSTUNREACH) || errors.Is(err, unix.EACCES)
		return nil, errors.Is(err, unix.ENETUNREACH) || discarded && prefix.IsSingleIP()
	case e.table == unix.RT_TABLE_LOCAL && prefix.IsSingleIP():
		return nil, true
	case e.table != unix.RT_TABLE_MAIN || e.prefix.Bits() > prefix.Bits():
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

// object returns the next hops of a next-hop object or group.
func (f *fib) object(id uint32) ([]nextHop, error) {
	if hops, known := f.objects[id]; known {
		return hops, nil
	}
	request := f.request(unix.RTM_GETNEXTHOP, 0, make([]byte, sizeofNhmsg), nl.NewRtAttr(unix.NHA_ID, nl.Uint32Attr(id)))
	answers, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNEXTHOP)
	if errors.Is(err, unix.ENOENT) || err == nil && len(answers) == 0 {
		return nil, nil // It has just gone, and word of that is on its way.
	} else if err != nil {
		return nil, fmt.Errorf("read next-hop object %d: %w", id, err)
	}
	hops, members := parseObject(answers[0])
	for _, member := range members {
		more, err := f.object(member)
		if err != nil {
			return nil, err
		}
		hops = append(hops, more...)
	}
	f.objects[id] = hops
	return hops, nil
}

// Route returns the next hops of the route for exactly that prefix. There are none if
// there is no such route, or if it forwards nothing.
func (k *Kernel) Route(table uint32, prefix netip.Prefix) ([]frame.Hop, error) {
	e, err := k.fib.find(tablePrefix{table, prefix})
	if e == nil {
		return nil, err
	}
	hops := e.hops
	if e.object != 0 {
		hops, err = k.fib.object(e.object)
	}
	return k.named(hops), err
}

func (k *Kernel) named(hops []nextHop) (all []frame.Hop) {
	for _, h := range hops {
		if l, ok := k.byIndex[h.ifindex]; ok { // Else it is newer than the last dump, and another follows.
			all = append(all, frame.Hop{Labels: h.labels, Interface: l.name, Gateway: h.gateway, Loopback: l.flags&unix.IFF_LOOPBACK != 0})
		}
	}
	return all
}
