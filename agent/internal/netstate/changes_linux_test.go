package netstate

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

func pin(t *testing.T, link netlink.Link, ip string, last byte) {
	t.Helper()
	nstest.Must(t, netlink.NeighSet(&netlink.Neigh{
		LinkIndex: link.Attrs().Index, IP: net.ParseIP(ip), State: netlink.NUD_PERMANENT, HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, last},
	}))
}

// catchUp takes in the messages that are waiting. Those of a request are, once it has returned.
func catchUp(t *testing.T, k *Kernel) {
	t.Helper()
	for k.events.pending() {
		k.inbox.note(k.events.next())
	}
	nstest.Must(t, k.Refresh())
}

func TestAChangeConcernsOnlyThoseWhoDependOnIt(t *testing.T) {
	first, _ := nstest.Veth(t, "first", "far")
	second, _ := nstest.Veth(t, "second", "farther")
	spare, _ := nstest.Veth(t, "spare", "farthest")
	nstest.AddAddress(t, first, "198.18.1.1/24")
	nstest.AddAddress(t, second, "198.18.2.1/24")
	pin(t, first, "198.18.1.2", 1)
	pin(t, second, "198.18.2.2", 2)
	route := func(prefix, gateway string, table int) func() {
		return func() {
			nstest.Must(t, netlink.RouteReplace(&netlink.Route{Dst: ipNet(prefix), Gw: net.ParseIP(gateway), Table: table}))
		}
	}
	route("192.0.2.0/24", "198.18.1.2", 0)()
	route("203.0.113.1/32", "198.18.2.2", 0)()

	k, err := Open()
	nstest.Must(t, err)
	t.Cleanup(k.Close)
	questions := map[string]func(){
		"routed": func() {
			k.Shortcut(frame.Flow{From: addr("198.18.1.1"), To: addr("192.0.2.9"), Protocol: ipudp.ProtoUDP})
		},
		"labelled": func() { _, _ = k.Neighbour(frame.VRF{}, "", addr("198.18.2.2")) },
		"FEC":      func() { _, _ = k.Route(unix.RT_TABLE_MAIN, netip.MustParsePrefix("203.0.113.1/32")) },
		"egress":   func() { k.Owns(frame.VRF{}, netip.MustParsePrefix("198.18.9.1/32")) },
	}
	watchers := map[string]*watch.Watcher{}
	for name := range questions {
		watchers[name] = &watch.Watcher{Owner: name}
	}
	for i, step := range []struct {
		change func()
		due    []string
	}{
		{route("198.51.100.0/24", "198.18.1.2", 0), nil},
		{route("0.0.0.0/0", "198.18.2.2", 0), nil},
		{route("203.0.113.1/32", "198.18.1.2", 7), nil},
		{func() { pin(t, first, "198.18.1.77", 7) }, nil},
		{func() { nstest.AddAddress(t, spare, "198.18.8.1/24") }, nil},
		{func() { nstest.Must(t, netlink.LinkSetDown(spare)) }, nil},
		{func() { nstest.Must(t, netlink.LinkSetAlias(first, "a note")) }, nil},

		{func() { pin(t, first, "198.18.1.2", 9) }, []string{"routed"}},
		{route("192.0.2.8/29", "198.18.2.2", 0), []string{"routed"}},
		{route("203.0.113.1/32", "198.18.1.2", 0), []string{"FEC"}},
		{func() { nstest.AddAddress(t, spare, "198.18.9.1/24") }, []string{"egress"}},
		{func() { nstest.Must(t, netlink.LinkSetDown(second)) }, []string{"labelled", "routed"}},
	} {
		for name, ask := range questions {
			k.Tracker().Watch(watchers[name], ask)
		}
		step.change()
		catchUp(t, k)
		var due []string
		for _, owner := range k.Tracker().Due() {
			due = append(due, owner.(string))
		}
		if slices.Sort(due); !slices.Equal(due, step.due) {
			t.Errorf("step %d concerns %q, want %q", i, due, step.due)
		}
	}
}

func TestNoPolicyRuleHidesTheLinkOfANextHop(t *testing.T) {
	link, _ := nstest.Veth(t, "near", "far")
	nstest.AddAddress(t, link, "198.18.0.1/24")
	pin(t, link, "198.18.0.2", 2)
	nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("0.0.0.0/0"), Gw: net.ParseIP("198.18.0.3"), Table: 7}))
	rule := netlink.NewRule()
	rule.Table, rule.IPProto = 7, unix.IPPROTO_UDP
	nstest.Must(t, netlink.RuleAdd(rule))
	t.Cleanup(func() { nstest.Must(t, netlink.RuleDel(rule)) })

	k, _ := follow(t)
	if next, err := k.Neighbour(frame.VRF{}, "", addr("198.18.0.2")); err != nil || next.To != "\x02\x00\x00\x00\x00\x02" {
		t.Errorf("got %+v, %v", next, err)
	}
}

func TestOnlyARuleForItsPortGivesAFlowADetour(t *testing.T) {
	k, await := follow(t)
	link, _ := nstest.Veth(t, "near", "far")
	nstest.AddAddress(t, link, "198.18.0.1/24")
	nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("192.0.2.0/24"), Gw: net.ParseIP("198.18.0.2")}))
	nstest.Must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("192.0.2.0/24"), Gw: net.ParseIP("198.18.0.3"), Table: 7}))
	detour := func(from, to uint16) func() (any, error) {
		return func() (any, error) {
			return k.Detour(frame.Flow{From: addr("198.18.0.1"), To: addr("192.0.2.9"), Protocol: ipudp.ProtoUDP, FromPort: from, ToPort: to})
		}
	}
	add := func(edit func(*netlink.Rule)) {
		rule := netlink.NewRule()
		edit(rule)
		nstest.Must(t, netlink.RuleAdd(rule))
		t.Cleanup(func() { nstest.Must(t, netlink.RuleDel(rule)) })
	}
	none := fmt.Sprint(frame.Shortcut{})
	byRule := fmt.Sprint(frame.Shortcut{Exit: frame.Exit{Ifindex: int32(link.Attrs().Index), To: frame.Address(addr("198.18.0.3").AsSlice())}})
	await(none, detour(50000, 4784))

	add(func(r *netlink.Rule) { r.Dport, r.Table = netlink.NewRulePortRange(4784, 4784), 7 })
	await(byRule, detour(50000, 4784))
	await(none, detour(50000, 3784))
	add(func(r *netlink.Rule) { r.Sport, r.Type = netlink.NewRulePortRange(50001, 50001), unix.FR_ACT_PROHIBIT })
	await("a policy rule that selects by port refuses", detour(50001, 4784))
	await(byRule, detour(50000, 4784))
}

func TestAChangeOfTheFirewallOrOfASysctlIsHeardOf(t *testing.T) {
	k, await := follow(t)
	for _, change := range []func() error{
		func() error { return os.WriteFile("/proc/sys/net/ipv4/conf/lo/rp_filter", []byte("1"), 0) },
		addFirewallTable,
	} {
		before := k.StackChanges()
		nstest.Must(t, change())
		await("true", func() (any, error) { return k.StackChanges() > before, nil })
	}
}

// addFirewallTable does what "nft add table ip t" does.
func addFirewallTable() error {
	message := func(typ, flags int, family uint8, resource uint16, attrs ...*nl.RtAttr) []byte {
		request := nl.NewNetlinkRequest(typ, flags)
		request.AddData(&nl.Nfgenmsg{NfgenFamily: family, ResId: nl.Swap16(resource)})
		for _, attr := range attrs {
			request.AddData(attr)
		}
		return request.Serialize()
	}
	batch := slices.Concat(
		message(unix.NFNL_MSG_BATCH_BEGIN, 0, unix.AF_UNSPEC, unix.NFNL_SUBSYS_NFTABLES),
		message(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_NEWTABLE, unix.NLM_F_CREATE, unix.NFPROTO_IPV4, 0, nl.NewRtAttr(unix.NFTA_TABLE_NAME, nl.ZeroTerminated("t"))),
		message(unix.NFNL_MSG_BATCH_END, 0, unix.AF_UNSPEC, unix.NFNL_SUBSYS_NFTABLES))
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_NETFILTER)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	return unix.Sendto(fd, batch, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
}
