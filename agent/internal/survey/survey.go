// Package survey reports what the controller needs to know of the router: its interfaces, the
// routers next to it, and its forwarding entries for the FECs that the config names.
//
// It has a goroutine and a view of the kernel to itself. So however large the tables are,
// and however they churn, no session waits for it.
package survey

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const (
	// The interfaces are listed after a change, but at least listGap apart, and so seldom that it
	// takes one part in listShare of the time. They are also listed each listInterval.
	listGap      = 500 * time.Millisecond
	listShare    = 20
	listInterval = time.Minute
)

// Network is the kernel. Package netstate describes its methods.
type Network interface {
	Follow(ctx context.Context, changed func())
	Refresh() error
	Tracker() *watch.Tracker

	List(gateways map[string][]netip.Addr) ([]*frame.Link, error)
	ListOutdated() bool
	Interface(name string) (frame.Interface, error)
	InterfaceTo(frame.VRF, netip.Addr) int32

	VRF(name string) (frame.VRF, error)
	VRFWithTable(table uint32) frame.VRF
	LabelledVRF() frame.VRF
	Owns(frame.VRF, netip.Prefix) bool

	Route(table uint32, prefix netip.Prefix) ([]frame.Hop, error)
	Switched(mpls.Label) []frame.Hop
	LabelsLike(frame.Hop) []mpls.Label
}

// Finder adds the routers that the kernel does not know of. Package hello describes its methods.
type Finder interface {
	Complete([]*frame.Link)
	Found() <-chan struct{}
}

// Publisher takes the reports, and passes over what has not changed.
type Publisher interface {
	SetInterfaces([]bus.Interface)
	SetForwarding(bus.Forwarding)
}

// Survey follows one router.
type Survey struct {
	managementVRF string
	log           *slog.Logger

	config atomic.Pointer[spec.Config]
	server atomic.Pointer[netip.Addr]
	// wake says that either of those, or the kernel, may have changed.
	wake chan struct{}

	// The rest belongs to Run.
	network    Network
	finder     Finder
	publisher  Publisher
	forwarding *forwarding
	interfaces interfaces
	// management follows the way to the server that is in managed.
	management watch.Watcher
	managed    *netip.Addr
	// listDue is set if the interfaces are to be listed, which is not done before listAt.
	listDue bool
	listAt  time.Time
}

// New returns a Survey of a router that is managed in a VRF, or in the default one if that is empty.
func New(managementVRF string, log *slog.Logger) *Survey {
	s := &Survey{managementVRF: managementVRF, log: log, wake: make(chan struct{}, 1), listDue: true}
	s.config.Store(new(spec.Config))
	s.management.Owner = routing.Follower(s.followManagement)
	return s
}

// Configure says which FECs to report. It never blocks.
func (s *Survey) Configure(config *spec.Config) {
	s.config.Store(config)
	s.signal()
}

// SetServer says where NATS is. It never blocks.
func (s *Survey) SetServer(addr netip.Addr) {
	s.server.Store(&addr)
	s.signal()
}

func (s *Survey) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Run reports until ctx ends, and calls ready once it has made its first reports. Nobody else may use the network.
func (s *Survey) Run(ctx context.Context, network Network, finder Finder, publisher Publisher, ready func()) {
	s.network, s.finder, s.publisher = network, finder, publisher
	s.forwarding = newForwarding(network)
	s.look()
	ready()

	following := make(chan struct{})
	defer func() { <-following }()
	go func() {
		defer close(following)
		network.Follow(ctx, s.signal)
	}()
	regular := time.NewTicker(listInterval)
	defer regular.Stop()
	for {
		var listing <-chan time.Time
		if s.listDue {
			listing = time.After(time.Until(s.listAt))
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-listing:
		case <-finder.Found():
			s.listDue = true
		case <-regular.C:
			s.listDue = true
		}
		s.look()
	}
}

// look takes in all that has changed, and reports it.
func (s *Survey) look() {
	if err := s.network.Refresh(); err != nil {
		s.log.Warn("cannot read the kernel's tables, so the controller may have old ones", "error", err)
	}
	s.forwarding.configure(s.config.Load().Reported)
	if s.server.Load() != s.managed {
		s.followManagement()
	}
	for _, owner := range s.network.Tracker().Due() {
		if follow, ok := owner.(routing.Follower); ok {
			follow()
		}
	}
	if changes := s.forwarding.take(); changes.First || len(changes.Routes)+len(changes.Labels) > 0 {
		s.publisher.SetForwarding(changes)
		s.listDue = s.listDue || s.interfaces.lacksNextHop(changes.Routes)
	}
	s.listDue = s.listDue || s.network.ListOutdated()
	if s.listDue && !time.Now().Before(s.listAt) {
		s.list()
	}
}

// followManagement keeps the last interface that led to the server, while none does.
func (s *Survey) followManagement() {
	s.managed = s.server.Load()
	s.network.Tracker().Watch(&s.management, func() {
		var vrf frame.VRF
		if s.managementVRF != "" {
			var err error
			if vrf, err = s.network.VRF(s.managementVRF); err != nil {
				return
			}
		}
		if index := s.network.InterfaceTo(vrf, s.managed.WithZone("")); index != 0 && index != s.interfaces.management {
			s.interfaces.management = index
			s.listDue = true
		}
	})
}

func (s *Survey) list() {
	began := time.Now()
	nextHops := s.forwarding.nextHops()
	links, err := s.network.List(nextHops)
	s.listAt = time.Now().Add(max(listGap, listShare*time.Since(began)))
	if err != nil {
		s.log.Warn("cannot list the interfaces, so the controller may have old ones", "error", err)
		return
	}
	s.listDue = false
	links = slices.DeleteFunc(links, isOwn)
	s.finder.Complete(links)
	s.publisher.SetInterfaces(s.interfaces.update(links, nextHops, began))
}

// isOwn reports whether an interface is one of those that the kernel path makes for its clock.
func isOwn(l *frame.Link) bool {
	return strings.HasPrefix(l.Name, "pp-") && len(l.Addresses) == 0 && !l.MPLS
}
