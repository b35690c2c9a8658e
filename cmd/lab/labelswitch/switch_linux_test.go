package labelswitch

import (
	"bytes"
	"context"
	"errors"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// station is a packet socket at the far end of one of the switch's ports.
type station struct {
	fd    int
	iface *net.Interface
}

func newStation(t *testing.T, port string, etherType uint16) station {
	t.Helper()
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.PeerName = port, "far-"+port
	must(t, netlink.LinkAdd(veth))
	far, err := net.InterfaceByName(veth.PeerName)
	must(t, err)
	must(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: far.Index}}))
	must(t, netlink.LinkSetUp(veth))
	// The end that was up first drops frames until the kernel notes its carrier.
	for {
		link, err := netlink.LinkByIndex(far.Index)
		must(t, err)
		if link.Attrs().OperState == netlink.OperUp {
			break
		}
		time.Sleep(time.Millisecond)
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(etherType), Ifindex: far.Index}))
	must(t, unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 30}))
	return station{fd, far}
}

func (s station) expect(t *testing.T, want []byte) {
	t.Helper()
	b := make([]byte, bufferSize)
	n, err := unix.Read(s.fd, b)
	for errors.Is(err, unix.EINTR) {
		n, err = unix.Read(s.fd, b)
	}
	must(t, err)
	if !bytes.Equal(b[:n], want) {
		t.Fatalf("%s received %x, want %x", s.iface.Name, b[:n], want)
	}
}

func TestReplicatesBatchesInOrder(t *testing.T) {
	runtime.LockOSThread() // The thread and its namespace end with the test.
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Skip("cannot make a network namespace:", err)
	}
	swapped, popped := newStation(t, "swap", mpls.EtherType), newStation(t, "pop", ipudp.EtherTypeIPv4)
	source := newStation(t, "in", mpls.EtherType)
	s, err := Open(map[string]net.HardwareAddr{
		"in": source.iface.HardwareAddr, "swap": swapped.iface.HardwareAddr, "pop": popped.iface.HardwareAddr,
	})
	must(t, err)
	s.Load(Table{100: {Local: true, Outputs: []Output{{Port: "swap", Labels: mpls.Stack{200}}, {Port: "pop"}}}})

	in, err := net.InterfaceByName("in")
	must(t, err)
	to := &unix.SockaddrLinklayer{Protocol: networkOrder(mpls.EtherType), Ifindex: source.iface.Index, Halen: 6}
	copy(to.Addr[:], in.HardwareAddr)
	// All is queued before the switch runs, so that the copies overflow a batch.
	const packets = batchSize + 5
	must(t, unix.Sendto(source.fd, octets(t, "00065dff 45ff"), 0, to)) // unknown label
	must(t, unix.Sendto(source.fd, octets(t, "00064d01 45ff"), 0, to)) // TTL expires
	for i := range byte(packets) {
		must(t, unix.Sendto(source.fd, append(octets(t, "00064dff 45"), i), 0, to))
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- s.Run(ctx) }()
	for i := range byte(packets) {
		swapped.expect(t, append(octets(t, "000c8dfe 45"), i))
		popped.expect(t, []byte{0x45, i})
	}
	cancel()
	must(t, <-done)
	if got, want := s.Counters(), (Counters{Forwarded: 2 * packets, Delivered: packets + 1, Dropped: 1}); got != want {
		t.Errorf("counted %+v, want %+v", got, want)
	}
}
