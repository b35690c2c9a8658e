package netstate

import (
	"encoding/binary"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const (
	// With more changes than these waiting, it is cheaper to read everything again.
	mostLinkChanges = 256
	mostChanges     = 1 << 16
)

// changes is what netlink's messages have named since the last Refresh.
type changes struct {
	// lost is set if there may be others.
	lost bool
	// These are by interface. Inputs is for whether it takes labelled frames.
	links, addresses, inputs map[int32]bool
	neighbours               map[scoped]bool
	// gateways are those of the routes, labels and next-hop objects that were added.
	gateways map[scoped]bool
	routes   map[tablePrefix]bool
	objects  map[uint32]bool
	// labels has each label's new entry, or nil, since the kernel cannot be asked for one whole.
	labels map[mpls.Label]*fibEntry
	// policy is set for a rule or an IPsec policy.
	policy, allRoutes, allLabels bool
	// filters is set for the firewall, tc, and sysctls such as rp_filter.
	filters bool
}

func add[K comparable](set *map[K]bool, key K) {
	if *set == nil {
		*set = map[K]bool{}
	}
	(*set)[key] = true
}

// ifindexIn reads the index from the header of a message about a link or an address.
func ifindexIn(data []byte) int32 { return int32(binary.NativeEndian.Uint32(data[4:])) }

func (c *changes) note(m syscall.NetlinkMessage) {
	if len(m.Data) < unix.SizeofIfAddrmsg { // That is the shortest header.
		return
	}
	switch m.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		add(&c.links, ifindexIn(m.Data))
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		add(&c.addresses, ifindexIn(m.Data))
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		key, _, _ := parseNeighbour(m.Data)
		add(&c.neighbours, key)
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		c.noteRoute(m)
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		add(&c.objects, parseAttributes(m.Data[sizeofNhmsg:]).number(unix.NHA_ID))
		if m.Header.Type == unix.RTM_NEWNEXTHOP {
			hops, _ := parseObject(m.Data)
			addGateways(&c.gateways, hops)
		}
	case unix.RTM_NEWRULE, unix.RTM_DELRULE:
		c.policy, c.allRoutes = true, true
	case unix.RTM_NEWNETCONF, unix.RTM_DELNETCONF:
		c.noteSetting(m.Data)
		c.filters = true
	case unix.RTM_NEWTFILTER, unix.RTM_DELTFILTER:
		c.filters = true
	}
}

func (c *changes) noteRoute(m syscall.NetlinkMessage) {
	e, _ := parseRoute(m.Data)
	if m.Header.Type == unix.RTM_NEWROUTE {
		addGateways(&c.gateways, e.hops)
	}
	if e.family != unix.AF_MPLS {
		add(&c.routes, tablePrefix{e.table, e.prefix})
		return
	}
	if c.labels == nil {
		c.labels = map[mpls.Label]*fibEntry{}
	}
	c.labels[e.label] = nil
	if m.Header.Type == unix.RTM_NEWROUTE {
		c.labels[e.label] = &e
	}
}

// noteSetting follows a sysctl. The message for a new interface has all of its settings,
// and that for a change has the interface and one setting.
func (c *changes) noteSetting(data []byte) {
	const (
		headerSize               = 4
		ifindex                  = 1 // NETCONFA_IFINDEX
		ignoreRoutesWithLinkdown = 6 // NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN
	)
	settings := parseAttributes(data[headerSize:])
	switch {
	case data[0] == unix.AF_MPLS:
		add(&c.inputs, int32(settings.number(ifindex)))
	case len(settings) == 2 && settings[ignoreRoutesWithLinkdown] != nil:
		c.allRoutes = true
	}
}

// inbox carries changes from the goroutines that listen to the one that calls Refresh.
type inbox struct {
	mu      sync.Mutex
	changes changes
}

// note takes in messages. With none, some were lost.
func (in *inbox) note(messages []syscall.NetlinkMessage) {
	in.mu.Lock()
	defer in.mu.Unlock()
	c := &in.changes
	for _, m := range messages {
		c.note(m)
	}
	tooMany := len(c.links)+len(c.addresses)+len(c.inputs) > mostLinkChanges || len(c.neighbours)+len(c.routes)+len(c.objects)+len(c.labels) > mostChanges
	if len(messages) == 0 || tooMany {
		*c = changes{lost: true}
	}
}

func (in *inbox) noteLoss() { in.note(nil) }

func (in *inbox) noteNeighbour(key scoped) {
	in.mu.Lock()
	defer in.mu.Unlock()
	add(&in.changes.neighbours, key)
}

func (in *inbox) noteIPsec([]syscall.NetlinkMessage) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.changes.policy = true
}

func (in *inbox) noteFirewall([]syscall.NetlinkMessage) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.changes.filters = true
}

func (in *inbox) take() *changes {
	in.mu.Lock()
	defer in.mu.Unlock()
	taken := in.changes
	in.changes = changes{}
	return &taken
}
