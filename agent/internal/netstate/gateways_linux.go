package netstate

import (
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// A router may have a million routes and few gateways, so only the first are looked through.
	mostScanned  = 5000
	mostGateways = 4096
)

func addGateways(set *map[scoped]bool, hops []nextHop) {
	for _, h := range hops {
		if h.gateway.IsValid() && len(*set) < mostGateways {
			add(set, scoped{h.gateway, h.ifindex})
		}
	}
}

// readGateways returns those of the first routes, labels and next-hop objects.
func readGateways() (all map[scoped]bool, err error) {
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6, unix.AF_MPLS} {
		header := nl.RtMsg{RtMsg: unix.RtMsg{Family: family}}
		err := scan(unix.RTM_GETROUTE, header.Serialize(), func(b []byte) {
			e, _ := parseRoute(b)
			addGateways(&all, e.hops)
		})
		if err != nil {
			return nil, fmt.Errorf("list routes: %w", err)
		}
	}
	err = scan(unix.RTM_GETNEXTHOP, make([]byte, sizeofNhmsg), func(b []byte) {
		hops, _ := parseObject(b)
		addGateways(&all, hops)
	})
	if err != nil {
		return nil, fmt.Errorf("list next-hop objects: %w", err)
	}
	return all, nil
}

// scan passes on the start of a dump. It has a socket of its own, since only closing that ends
// a dump early. A table that the kernel does not have is empty.
func scan(typ int, header []byte, each func([]byte)) error {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer socket.Close()
	request := nl.NewNetlinkRequest(typ, unix.NLM_F_DUMP)
	request.AddRawData(header)
	if err := socket.Send(request); err != nil {
		return err
	}
	for scanned := 0; scanned < mostScanned; {
		messages, _, err := socket.Receive()
		if err != nil {
			return err
		}
		for _, m := range messages {
			if m.Header.Type == unix.NLMSG_DONE || m.Header.Type == unix.NLMSG_ERROR {
				return nil
			}
			each(m.Data)
		}
		scanned += len(messages)
	}
	return nil
}
