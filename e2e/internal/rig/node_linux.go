package rig

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Node is a network namespace, with a folder for its files.
type Node struct {
	Name string
	Dir  string

	t         testing.TB
	namespace netns.NsHandle
	netlink   *netlink.Handle
	labLogs   *LabLogs
	work      chan func()
	gone      chan struct{}
}

// NewNode makes a namespace that has only its loopback interface. The namespace
// has no name in the file system, so the kernel removes it with its last user.
func NewNode(t testing.TB, name string) *Node {
	t.Helper()
	// The folders of t.TempDir can be too deep for a Unix socket.
	dir, err := os.MkdirTemp("", "pathpulse-rig-")
	Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })

	n := &Node{Name: name, Dir: dir, t: t, work: make(chan func()), gone: make(chan struct{})}
	n.labLogs = KeepLabLogs(t, n.home())
	go n.serve()
	t.Cleanup(func() { close(n.gone) })
	if err := n.Do(n.unshare); err != nil {
		Lacking(t, "only root can make the network namespaces: %v", err)
	}
	t.Cleanup(func() {
		n.netlink.Close()
		n.namespace.Close()
	})
	n.Sysctl("net/ipv6/conf/default/accept_dad", "0")
	n.Sysctl("net/ipv4/conf/all/rp_filter", "0")
	n.Sysctl("net/ipv4/conf/default/rp_filter", "0")
	Check(t, n.netlink.LinkSetUp(n.link("lo")))
	return n
}

func (n *Node) home() string { return filepath.Join(n.Dir, "home") }

// For returns the same node for a subtest, which its methods then fail.
func (n *Node) For(t testing.TB) *Node {
	same := *n
	same.t = t
	return &same
}

// serve is the thread that lives in the namespace. It is never unlocked, so it
// ends with the node, and the processes that it started are then killed.
func (n *Node) serve() {
	runtime.LockOSThread()
	for {
		select {
		case f := <-n.work:
			f()
		case <-n.gone:
			return
		}
	}
}

func (n *Node) unshare() (err error) {
	if n.namespace, err = netns.New(); err == nil {
		n.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
	}
	return err
}

// Do calls f inside the namespace. A socket that f opens stays there. Calls take
// turns, so f should be brief.
func (n *Node) Do(f func() error) error {
	done := make(chan error)
	select {
	case n.work <- func() { done <- f() }:
		return <-done
	case <-n.gone:
		return net.ErrClosed
	}
}

// Sysctl sets a kernel parameter of the namespace, such as "net/ipv4/ip_forward".
func (n *Node) Sysctl(name, value string) {
	n.t.Helper()
	Check(n.t, n.Do(func() error { return os.WriteFile(filepath.Join("/proc/sys", name), []byte(value), 0) }))
}

// WriteFile puts a file in the node's folder, and returns its path.
func (n *Node) WriteFile(name, text string) string {
	n.t.Helper()
	path := filepath.Join(n.Dir, name)
	Check(n.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// AddAddress gives an interface addresses, such as "192.0.2.1/24", that are
// usable at once.
func (n *Node) AddAddress(iface string, prefixes ...string) {
	n.t.Helper()
	for _, prefix := range prefixes {
		addr, err := netlink.ParseAddr(prefix)
		Check(n.t, err)
		addr.Flags = unix.IFA_F_NODAD
		Check(n.t, n.netlink.AddrAdd(n.link(iface), addr))
	}
}

// AddRoute routes a prefix to a neighbour.
func (n *Node) AddRoute(prefix, via string) {
	n.t.Helper()
	_, to, err := net.ParseCIDR(prefix)
	Check(n.t, err)
	Check(n.t, n.netlink.RouteAdd(&netlink.Route{Dst: to, Gw: net.ParseIP(via)}))
}

// Interface returns the index and the hardware address of an interface.
func (n *Node) Interface(name string) (index int, mac net.HardwareAddr) {
	n.t.Helper()
	attrs := n.link(name).Attrs()
	return attrs.Index, attrs.HardwareAddr
}

func (n *Node) link(name string) netlink.Link {
	n.t.Helper()
	link, err := n.netlink.LinkByName(name)
	if err != nil {
		n.t.Fatalf("interface %s of %s: %v", name, n.Name, err)
	}
	return link
}
