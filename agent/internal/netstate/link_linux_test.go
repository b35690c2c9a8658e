package netstate

import (
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func TestSomeTunnelsCarryOnlyIP(t *testing.T) {
	for device, want := range map[netlink.Link]bool{
		&netlink.Wireguard{}:                      true,
		&netlink.Iptun{Proto: unix.IPPROTO_IPIP}:  true,
		&netlink.Iptun{Proto: unix.IPPROTO_MPLS}:  false,
		&netlink.Iptun{}:                          false,
		&netlink.Sittun{Proto: unix.IPPROTO_IPV6}: true,
		&netlink.Ip6tnl{Proto: unix.IPPROTO_IPV6}: true,
		&netlink.Gretun{}:                         false,
	} {
		if got := linkOf(device).ipOnly; got != want {
			t.Errorf("%s %+v: got %v", device.Type(), device, got)
		}
	}
}
