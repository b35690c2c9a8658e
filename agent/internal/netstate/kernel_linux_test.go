package netstate

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
)

func TestMain(m *testing.M) { nstest.Main(m) }

var addr = netip.MustParseAddr

// follow returns a Kernel, and a function that waits for it to answer as wanted.
// Only its own notifications make it look again.
func follow(t *testing.T) (*Kernel, func(want string, ask func() (any, error))) {
	k, err := Open()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(func() { cancel(); k.Close() })
	changed := make(chan struct{}, 1)
	go k.Follow(ctx, func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	})
	return k, func(want string, ask func() (any, error)) {
		t.Helper()
		for timeout := time.After(time.Minute); ; {
			answer, err := ask()
			if err != nil {
				answer = err
			}
			if strings.Contains(fmt.Sprint(answer), want) {
				return
			}
			select {
			case <-timeout:
				t.Fatalf("got %v, want %s", answer, want)
			case <-changed:
				nstest.Must(t, k.Refresh())
			}
		}
	}
}

func TestInterfacesAndAddressesAreFollowed(t *testing.T) {
	k, await := follow(t)
	near := func() (any, error) { return k.Interface("near") }
	await(`"near" does not exist`, near)
	a, z := nstest.Veth(t, "near", "far")
	await(fmt.Sprint(frame.Interface{Index: int32(a.Attrs().Index), MAC: frame.MAC(a.Attrs().HardwareAddr)}), near)

	source := func() (any, error) { return k.Source(addr("198.18.0.9"), 0) }
	await("no route to 198.18.0.9", source)
	nstest.AddAddress(t, a, "198.18.0.1/24")
	await("198.18.0.1", source)
	await("[true true true false]", func() (any, error) {
		owns := func(prefix string) bool { return k.Owns(frame.VRF{}, netip.MustParsePrefix(prefix)) }
		return []bool{k.IsLocal(addr("198.18.0.1")), owns("198.18.0.1/32"), owns("198.18.0.0/24"), owns("198.18.0.0/25")}, nil
	})

	nstest.Must(t, netlink.LinkSetDown(z))
	await("has no carrier", near)
	nstest.Must(t, netlink.LinkSetDown(a))
	await("is down", near)
}

func TestNeighboursAreResolvedFollowedAndRemembered(t *testing.T) {
	k, await := follow(t)
	a, z := nstest.Veth(t, "near", "far")
	nstest.AddAddress(t, a, "fe80::2/64")
	var session watch.Watcher
	next := func() (n any, err error) {
		k.Tracker().Watch(&session, func() { n, err = k.Neighbour(frame.VRF{}, "near", addr("fe80::1")) })
		return n, err
	}
	at := func(mac net.HardwareAddr) string {
		return fmt.Sprint(frame.Neighbour{Ifindex: int32(a.Attrs().Index), To: frame.Address(mac), From: frame.MAC(a.Attrs().HardwareAddr)})
	}
	await("has not answered", next)
	nstest.AddAddress(t, z, "fe80::1/64")
	await(at(z.Attrs().HardwareAddr), next)

	entry := &netlink.Neigh{LinkIndex: a.Attrs().Index, IP: net.ParseIP("fe80::1"), State: netlink.NUD_PERMANENT, HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 7}}
	nstest.Must(t, netlink.NeighSet(entry))
	await(at(entry.HardwareAddr), next)

	nstest.Must(t, netlink.AddrDel(z, &netlink.Addr{IPNet: &net.IPNet{IP: entry.IP, Mask: net.CIDRMask(64, 128)}}))
	nstest.Must(t, netlink.NeighDel(entry))
	nstest.Must(t, k.Refresh())
	await(at(entry.HardwareAddr), next)

	await("not on a connected subnet", func() (any, error) { return k.Neighbour(frame.VRF{}, "", addr("198.18.9.9")) })
}

// disturbed fails so many dumps of the interfaces.
type disturbed struct {
	requester
	failures int
	err      error
}

func (d *disturbed) LinkList() ([]netlink.Link, error) {
	if d.failures--; d.failures >= 0 {
		return nil, d.err
	}
	return d.requester.LinkList()
}

func TestAnInterruptedDumpIsRepeatedAndNeverBelieved(t *testing.T) {
	k, _ := follow(t)
	handle := &disturbed{requester: k.handle, err: netlink.ErrDumpInterrupted}
	k.handle = handle
	atStart := func() error { return inALull(k.Refresh) }
	for _, c := range []struct {
		refresh       func() error
		interruptions int
		want          error
	}{{k.Refresh, dumpTries - 1, nil}, {k.Refresh, dumpTries, netlink.ErrDumpInterrupted}, {atStart, 2 * dumpTries, nil}} {
		handle.failures = c.interruptions
		k.inbox.noteLoss()
		if err := c.refresh(); !errors.Is(err, c.want) {
			t.Errorf("after %d interruptions: got %v, want %v", c.interruptions, err, c.want)
		}
		if _, err := k.Interface("lo"); err != nil {
			t.Errorf("after %d interruptions: %v", c.interruptions, err)
		}
	}
}

func TestListingInterfacesWaitsForALull(t *testing.T) {
	handle := &disturbed{new(netlink.Handle), 2 * dumpTries, netlink.ErrDumpInterrupted}
	if links, err := linksFrom(handle.LinkList); err != nil || len(links) == 0 {
		t.Errorf("got %d interfaces, %v", len(links), err)
	}
}

func TestAFailedDumpIsAskedForAgainWithoutAMessage(t *testing.T) {
	k, err := Open()
	nstest.Must(t, err)
	t.Cleanup(k.Close)
	k.events.Close()
	k.events, err = subscribe(unix.NETLINK_ROUTE) // It is in no group, and so hears nothing.
	nstest.Must(t, err)
	k.handle = &disturbed{k.handle, 1, unix.ENOMEM}
	k.inbox.noteLoss()
	if err := k.Refresh(); !errors.Is(err, unix.ENOMEM) {
		t.Fatalf("got %v", err)
	}

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if k.Follow(ctx, cancel); !errors.Is(ctx.Err(), context.Canceled) {
		t.Error("nothing followed the failure")
	}
}
