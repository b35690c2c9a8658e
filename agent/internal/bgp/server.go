package bgp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/osrg/gobgp/v4/api"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"
	"golang.org/x/time/rate"
)

const (
	connectRetrySeconds = 3
	multihopTTL         = 255
)

var (
	ipv4Unicast = &api.Family{Afi: api.Family_AFI_IP, Safi: api.Family_SAFI_UNICAST}
	ipv6Unicast = &api.Family{Afi: api.Family_AFI_IP6, Safi: api.Family_SAFI_UNICAST}
)

// server is one life of GoBGP, and what has been applied to it. It belongs to
// the goroutine of Speaker.Run.
type server struct {
	bgp      *gobgp.BgpServer
	id       identity
	opts     Options
	heads    *heads
	setState func(neighbor netip.Addr, state string)

	events  chan func() // what GoBGP reports, in order, for Run to carry out
	ticker  *time.Ticker
	unwatch context.CancelFunc
	warning rate.Sometimes

	neighbors map[netip.Addr]Neighbor
	states    map[netip.Addr]string
	announced map[netip.Prefix]Attribute
}

func startServer(ctx context.Context, id identity, o Options, h *heads, setState func(netip.Addr, string)) (*server, error) {
	if err := id.check(); err != nil {
		return nil, err
	}
	b, err := startGoBGP(ctx, id, o, "0.0.0.0", "::")
	if errors.Is(err, syscall.EAFNOSUPPORT) { // a kernel without IPv6
		b, err = startGoBGP(ctx, id, o, "0.0.0.0")
	}
	if errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EACCES) {
		return nil, fmt.Errorf("%w: choose another listen port, or do not listen", err)
	}
	if err != nil {
		return nil, fmt.Errorf("start BGP: %w", err)
	}
	s := &server{
		bgp: b, id: id, opts: o, heads: h, setState: setState,
		events:    make(chan func()),
		ticker:    time.NewTicker(retryInterval),
		warning:   rate.Sometimes{Interval: 10 * time.Second},
		neighbors: map[netip.Addr]Neighbor{},
		states:    map[netip.Addr]string{},
		announced: map[netip.Prefix]Attribute{},
	}
	ctx, s.unwatch = context.WithCancel(ctx)
	if err := errors.Join(setPolicy(ctx, b), s.watch(ctx)); err != nil {
		s.stop()
		return nil, fmt.Errorf("start BGP: %w", err)
	}
	return s, nil
}

func startGoBGP(ctx context.Context, id identity, o Options, listen ...string) (*gobgp.BgpServer, error) {
	global := &api.Global{Asn: id.as, RouterId: id.routerID.String(), ListenPort: int32(id.port), ListenAddresses: listen, BindToDevice: o.device()}
	if id.port == 0 {
		global.ListenPort = -1 // To GoBGP, 0 means 179.
	}
	b := gobgp.NewBgpServer(gobgp.LoggerOption(slog.New(quiet{o.Log.Handler()}), new(slog.LevelVar)))
	go b.Serve()
	if err := b.StartBgp(ctx, &api.StartBgpRequest{Global: global}); err != nil {
		b.Stop()
		return nil, err
	}
	return b, nil
}

// device is what GoBGP is to bind its sockets to. Linux unbinds a socket that is given
// an empty name. GoBGP passes no empty string on, so this one has its terminator.
func (o Options) device() string {
	if o.LeaveVRF {
		return "\x00"
	}
	return ""
}

func (s *server) stop() {
	s.unwatch()
	s.ticker.Stop()
	s.bgp.Stop()
	s.heads.removeAll()
}

// configure changes what differs from c. One failure does not hold up the rest.
func (s *server) configure(ctx context.Context, c *Config) error {
	errs := slices.Concat(s.setRoutes(c.Announce), s.setNeighbors(ctx, c.Neighbors))
	// The same failures must read the same, or each retry would log them anew.
	slices.SortFunc(errs, func(a, b error) int { return strings.Compare(a.Error(), b.Error()) })
	return errors.Join(errs...)
}

func (s *server) setNeighbors(ctx context.Context, list []Neighbor) (errs []error) {
	fail := func(address netip.Addr, err error) { errs = append(errs, fmt.Errorf("neighbor %s: %w", address, err)) }
	want := make(map[netip.Addr]Neighbor, len(list))
	for _, n := range list {
		if _, twice := want[n.Address]; twice {
			fail(n.Address, errors.New("it is listed twice: remove one"))
			continue
		}
		want[n.Address] = n
	}
	for address, n := range s.neighbors {
		if want[address] == n {
			continue
		}
		if err := s.removeNeighbor(ctx, address); err != nil {
			fail(address, err)
		}
	}
	for address, n := range want {
		if _, ok := s.neighbors[address]; ok {
			continue
		}
		if err := s.addNeighbor(ctx, n); err != nil {
			fail(address, err)
		}
	}
	return errs
}

func (s *server) addNeighbor(ctx context.Context, n Neighbor) error {
	if err := n.check(s.id); err != nil {
		return err
	}
	peer := &api.Peer{
		Conf:         &api.PeerConf{NeighborAddress: n.Address.String(), PeerAsn: n.AS},
		Transport:    &api.Transport{RemotePort: uint32(n.Port), PassiveMode: n.Passive, BindInterface: s.opts.device()},
		Timers:       &api.Timers{Config: &api.TimersConfig{ConnectRetry: connectRetrySeconds}},
		EbgpMultihop: &api.EbgpMultihop{Enabled: n.AS != s.id.as, MultihopTtl: multihopTTL},
		AfiSafis: []*api.AfiSafi{
			{Config: &api.AfiSafiConfig{Family: ipv4Unicast, Enabled: true}},
			{Config: &api.AfiSafiConfig{Family: ipv6Unicast, Enabled: true}},
		},
	}
	if n.Source.IsValid() {
		peer.Transport.LocalAddress = n.Source.String()
	}
	if err := s.bgp.AddPeer(ctx, &api.AddPeerRequest{Peer: peer}); err != nil {
		return err
	}
	s.neighbors[n.Address] = n
	return nil
}

func (s *server) removeNeighbor(ctx context.Context, address netip.Addr) error {
	if err := s.bgp.DeletePeer(ctx, &api.DeletePeerRequest{Address: address.String()}); err != nil {
		return err
	}
	s.stateChanged(address, stateIdle, "its configuration was changed or removed")
	delete(s.neighbors, address)
	delete(s.states, address)
	return nil
}
