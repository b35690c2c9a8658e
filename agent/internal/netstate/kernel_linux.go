package netstate

import (
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/watch"
)

// requester is a netlink.Handle, which a test may disturb.
type requester interface {
	LinkList() ([]netlink.Link, error)
	LinkByIndex(int) (netlink.Link, error)
	NeighSet(*netlink.Neigh) error
	RuleList(family int) ([]netlink.Rule, error)
	Close()
}

// Kernel answers questions about the router's network. But for Follow, its methods must
// not be called concurrently.
type Kernel struct {
	handle requester
	fib    *fib
	events *subscription
	// These are nil where the kernel has no IPsec, or no nftables.
	policyEvents, firewallEvents *subscription
	// stackChanges counts the readings that took in a change of what may stop or alter packets.
	stackChanges uint64
	inbox        inbox
	// again runs when Refresh has work to do that no message need announce.
	again *time.Timer
	// resolving is set while a session waits for a next hop's address.
	resolving atomic.Bool

	tracker    watch.Tracker
	links      links
	addresses  addresses
	neighbours watch.Cache[scoped, neighbour]
	routes     watch.Cache[tablePrefix, route]
	flows      flows
	policy     watch.Cache[struct{}, policy]
	labels     labels
	review     review
	listing    listing
}

// scoped is an address as seen from one interface.
type scoped struct {
	addr    netip.Addr
	ifindex int32
}

// Open subscribes to changes and reads the interfaces, addresses and labels.
func Open() (*Kernel, error) {
	events, err := subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE,
		unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF,
		unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_MPLS_ROUTE, unix.RTNLGRP_MPLS_NETCONF, unix.RTNLGRP_TC)
	if err != nil {
		return nil, fmt.Errorf("subscribe to netlink: %w", err)
	}
	k := &Kernel{events: events, again: time.NewTimer(retryAfter)}
	if k.handle, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		events.Close()
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	if k.fib, err = openFIB(); err != nil {
		events.Close()
		k.handle.Close()
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	const policyGroup = 4 // XFRMNLGRP_POLICY
	k.policyEvents, _ = subscribe(unix.NETLINK_XFRM, policyGroup)
	k.firewallEvents, _ = subscribe(unix.NETLINK_NETFILTER, unix.NFNLGRP_NFTABLES)

	k.links.init(&k.tracker)
	k.initAddresses()
	k.initFlows()
	k.labels.init(&k.tracker)
	k.labels.inputVRFs.Ask = k.readInputVRFs
	k.neighbours = watch.Cache[scoped, neighbour]{Tracker: &k.tracker, Ask: k.resolve, Same: watch.Equal[neighbour]}
	k.routes = watch.Cache[tablePrefix, route]{Tracker: &k.tracker, Ask: k.readRoute, Same: route.equal}
	k.policy = watch.Cache[struct{}, policy]{Tracker: &k.tracker, Ask: k.readPolicy, Same: watch.Equal[policy]}

	k.inbox.noteLoss()
	if err := inALull(k.Refresh); err != nil {
		k.Close()
		return nil, err
	}
	return k, nil
}

// Close ends the subscription.
func (k *Kernel) Close() {
	k.events.Close()
	k.handle.Close()
	k.fib.close()
	for _, events := range []*subscription{k.policyEvents, k.firewallEvents} {
		if events != nil {
			events.Close()
		}
	}
}

// Tracker knows who depends on the answers that Refresh has changed.
func (k *Kernel) Tracker() *watch.Tracker { return &k.tracker }

// StackChanges grows with each change that may stop or alter packets in ways that no answer
// shows: of the firewall, a tc filter, a rule, an interface, an address or a sysctl.
func (k *Kernel) StackChanges() uint64 { return k.stackChanges }

// Refresh takes in the changes that Follow has heard of.
func (k *Kernel) Refresh() error {
	k.again.Stop()
	if err := k.apply(k.inbox.take()); err != nil {
		k.inbox.noteLoss()
		k.again.Reset(retryAfter)
		return err
	}
	if k.continueReview() {
		k.again.Reset(reviewGap)
	}
	return nil
}

func (k *Kernel) apply(c *changes) error {
	if c.lost || c.filters || c.policy || len(c.links)+len(c.addresses) > 0 {
		k.stackChanges++
	}
	k.reviewListing(c)
	if c.lost {
		return k.readAll()
	}
	for index := range c.links {
		if err := k.readLink(index, c); err != nil {
			return err
		}
	}
	for index := range c.addresses {
		if err := k.readAddressesOf(index, c); err != nil {
			return err
		}
	}
	if len(c.links) > 0 {
		k.reportCarrier()
	}
	if c.policy {
		k.policy.RecheckAll()
	}
	for key := range c.neighbours {
		k.neighbours.Recheck(key)
	}
	if len(c.links) > 0 {
		k.neighbours.RecheckIf(func(n neighbour) bool { return c.links[n.ifindex] })
	}
	k.recheckRouting(c)
	return k.refreshLabels(c)
}

func (k *Kernel) readAll() error {
	if err := errors.Join(k.readAllLinks(), k.readAllAddresses()); err != nil {
		return err
	}
	k.reportCarrier()
	k.policy.RecheckAll()
	k.neighbours.RecheckAll()
	all := &changes{allRoutes: true, allLabels: true}
	k.recheckRouting(all)
	return k.refreshLabels(all)
}
