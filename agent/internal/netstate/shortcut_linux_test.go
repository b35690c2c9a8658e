package netstate

import (
	"fmt"
	"net"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

func TestAShortcutGoesWhereTheKernelWouldRoute(t *testing.T) {
	k, await := follow(t)
	a, _ := nstest.Veth(t, "near", "far")
	nstest.AddAddress(t, a, "198.18.0.1/24")
	subnet := func(text string) *net.IPNet { n, _ := netlink.ParseIPNet(text); return n }
	neighbour := func(host byte) (net.IP, string) {
		ip, mac := net.IPv4(198, 18, 0, host), frame.MAC{0: 2, 5: host}
		nstest.Must(t, netlink.NeighSet(&netlink.Neigh{LinkIndex: a.Attrs().Index, IP: ip, State: netlink.NUD_PERMANENT, HardwareAddr: mac[:]}))
		exit := frame.Exit{Ifindex: int32(a.Attrs().Index), EtherType: ipudp.EtherTypeIPv4, To: frame.Address(mac[:]), From: frame.MAC(a.Attrs().HardwareAddr)}
		return ip, fmt.Sprint(frame.Shortcut{Exit: exit})
	}
	to := func(dst string) func() (any, error) {
		return func() (any, error) {
			return k.Shortcut(frame.Flow{From: addr("198.18.0.1"), To: addr(dst), Protocol: ipudp.ProtoUDP}), nil
		}
	}
	none := fmt.Sprint(frame.Shortcut{})
	second, bySecond := neighbour(2)
	third, byThird := neighbour(3)
	await(bySecond, to("198.18.0.2"))
	await(none, to("198.18.0.1"))
	await(none, to("192.0.2.9"))

	nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: subnet("192.0.2.0/24"), Gw: second}))
	nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: subnet("192.0.2.0/24"), Gw: third, Table: 7}))
	await(bySecond, to("192.0.2.9"))
	rule := netlink.NewRule()
	rule.Src, rule.Table = subnet("198.18.0.1/32"), 7
	nstest.Must(t, netlink.RuleAdd(rule))
	await(byThird, to("192.0.2.9"))
	nstest.Must(t, netlink.RuleDel(rule))

	policy := &netlink.XfrmPolicy{Src: subnet("198.18.0.0/24"), Dst: subnet("192.0.2.0/24"), Dir: netlink.XFRM_DIR_OUT}
	nstest.Must(t, netlink.XfrmPolicyAdd(policy))
	await(none, to("192.0.2.9"))
	nstest.Must(t, netlink.XfrmPolicyDel(policy))
	await(bySecond, to("192.0.2.9"))
}
