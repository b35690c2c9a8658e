package bgp

import (
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/pathpulse/pathpulse/agent/internal/nstest"
)

func TestMain(m *testing.M) { nstest.Main(m) }

const patience = time.Minute

var (
	prefix4 = netip.MustParsePrefix("198.51.100.1/32")
	prefix6 = netip.MustParsePrefix("2001:db8:1::/48")
	marker  = netip.MustParsePrefix("203.0.113.0/24")
)

func host(n byte) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, n}) }

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !ok(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting for", what)
		}
	}
}

// router is a running Speaker and all that it has reported.
type router struct {
	*Speaker
	t         *testing.T
	malformed atomic.Int32

	mu      sync.Mutex
	reports map[netip.Prefix][][]Attribute
}

func newRouter(t *testing.T, c *Config) *router {
	r := &router{t: t, reports: map[netip.Prefix][][]Attribute{}}
	r.Speaker = New(Options{
		Learned: func(prefix netip.Prefix, heads []Attribute) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.reports[prefix] = append(r.reports[prefix], heads)
		},
		Malformed: func() { r.malformed.Add(1) },
		Log:       slog.New(slog.NewTextHandler(t.Output(), nil)),
	})
	r.Configure(c)
	var running sync.WaitGroup
	running.Go(func() { r.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return r
}

// newRouters starts each speaker in turn with one neighbour that never connects and
// no route. Only when all have started do they get their own.
func newRouters(t *testing.T, configs ...*Config) []*router {
	routers := make([]*router, len(configs))
	for i, c := range configs {
		routers[i] = newRouter(t, &Config{
			AS: c.AS, RouterID: c.RouterID, ListenPort: c.ListenPort,
			Neighbors: []Neighbor{{Address: host(254), AS: c.AS, Port: port + 1}},
		})
		routers[i].has(1)
	}
	for i, c := range configs {
		routers[i].Configure(c)
		eventually(t, "the neighbors to apply", func() bool { return routers[i].Status().Neighbors[0].Address != host(254) })
	}
	return routers
}

// learns waits for the next report about a prefix, which must be want.
func (r *router) learns(prefix netip.Prefix, want ...Attribute) {
	r.t.Helper()
	eventually(r.t, "a report about "+prefix.String(), func() bool { return r.unread(prefix) > 0 })
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := r.reports[prefix][0]; !slices.Equal(got, want) {
		r.t.Fatalf("%s has heads %v, want %v", prefix, got, want)
	}
	r.reports[prefix] = r.reports[prefix][1:]
}

func (r *router) unread(prefix netip.Prefix) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.reports[prefix])
}

// has waits until the status lists this many neighbours and no error.
func (r *router) has(neighbors int) {
	r.t.Helper()
	eventually(r.t, "the configuration to apply", func() bool {
		s := r.Status()
		return s.Error == "" && len(s.Neighbors) == neighbors
	})
}

func (r *router) reaches(state string) {
	r.t.Helper()
	eventually(r.t, "every neighbor to be "+state, func() bool {
		all := r.Status().Neighbors
		return len(all) > 0 && !slices.ContainsFunc(all, func(n NeighborStatus) bool { return n.State != state })
	})
}

// wire is the far end of a session, for what a Speaker would not send or show.
type wire struct {
	t    *testing.T
	conn net.Conn
}

func dial(t *testing.T, from netip.Addr, to netip.AddrPort, as uint16) *wire {
	t.Helper()
	conn, err := new(net.Dialer).DialTCP(t.Context(), "tcp", netip.AddrPortFrom(from, 0), to)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	open, err := packet.NewBGPOpenMessage(as, 90, netip.MustParseAddr("192.0.2.99"), []packet.OptionParameterInterface{
		packet.NewOptionParameterCapability([]packet.ParameterCapabilityInterface{
			packet.NewCapMultiProtocol(packet.RF_IPv4_UC),
			packet.NewCapMultiProtocol(packet.RF_IPv6_UC),
			packet.NewCapFourOctetASNumber(uint32(as)),
		}),
	})
	check(t, err)
	w := &wire{t, conn}
	w.send(open)
	w.send(packet.NewBGPKeepAliveMessage())
	return w
}

func (w *wire) send(m *packet.BGPMessage) {
	w.t.Helper()
	b, err := m.Serialize()
	check(w.t, err)
	_, err = w.conn.Write(b)
	check(w.t, err)
}

// announce sends an IPv4 route as an internal neighbour would.
func (w *wire) announce(prefix netip.Prefix, path []uint32, attrs ...packet.PathAttributeInterface) {
	w.t.Helper()
	nlri, err := packet.NewIPAddrPrefix(prefix)
	check(w.t, err)
	nextHop, err := packet.NewPathAttributeNextHop(head4.Source)
	check(w.t, err)
	var segments []packet.AsPathParamInterface
	if path != nil {
		segments = append(segments, packet.NewAs4PathParam(packet.BGP_ASPATH_ATTR_TYPE_SEQ, path))
	}
	w.send(packet.NewBGPUpdateMessage(nil, append([]packet.PathAttributeInterface{
		packet.NewPathAttributeOrigin(0), packet.NewPathAttributeAsPath(segments), nextHop, packet.NewPathAttributeLocalPref(100),
	}, attrs...), []packet.PathNLRI{{NLRI: nlri}}))
}

func (w *wire) nextUpdate() *packet.BGPUpdate {
	w.t.Helper()
	for {
		b := make([]byte, packet.BGP_HEADER_LENGTH)
		_, err := io.ReadFull(w.conn, b)
		check(w.t, err)
		var header packet.BGPHeader
		check(w.t, header.DecodeFromBytes(b))
		b = append(b, make([]byte, int(header.Len)-len(b))...)
		_, err = io.ReadFull(w.conn, b[packet.BGP_HEADER_LENGTH:])
		check(w.t, err)
		m, err := packet.ParseBGPMessage(b)
		check(w.t, err)
		if update, ok := m.Body.(*packet.BGPUpdate); ok {
			if end, _ := update.IsEndOfRib(); !end {
				return update
			}
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
