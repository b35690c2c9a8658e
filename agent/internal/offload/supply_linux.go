package offload

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// Adding a page or attaching a program waits for the kernel, for many milliseconds. So a
// goroutine does it on request, and the sessions that asked try again later.

const (
	// sparePages are kept ready once the first has been taken.
	sparePages  = 2
	reviewEvery = 10 * time.Second
)

// supply is what that goroutine has made and has been asked for.
type supply struct {
	wanted       chan struct{}
	clockStopped atomic.Bool
	// making is held for the making itself, and mu only for moments.
	making sync.Mutex

	mu          sync.Mutex
	made        []*page
	pagesWanted int
	full        bool
	ports       map[hook]port
	unattached  []hook
}

// port is a hook that sessions' packets pass.
type port struct {
	flags    uint8
	obstacle frame.Obstacle
}

func (s *supply) init() { s.wanted, s.ports = make(chan struct{}, 1), map[hook]port{} }

func (s *supply) want() {
	select {
	case s.wanted <- struct{}{}:
	default:
	}
}

func (s *supply) pages() []*page {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.made
}

func (s *supply) page(number int) (*page, frame.Obstacle) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if wanted := number + 1 + min(number, sparePages); wanted > s.pagesWanted {
		s.pagesWanted = wanted
		s.want()
	}
	switch {
	case number < len(s.made):
		return s.made[number], 0
	case s.full:
		return nil, frame.NoRoom
	}
	return nil, frame.Changing
}

func (s *supply) port(h hook) (flags uint8, _ frame.Obstacle) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, known := s.ports[h]
	if !known {
		p = port{obstacle: frame.Changing}
		s.ports[h], s.unattached = p, append(s.unattached, h)
		s.want()
	}
	return p.flags, p.obstacle
}

// Prepare returns once there is room for so many slots, and their packets can be taken at
// the interfaces.
func (k *Kernel) Prepare(slots int, ifindexes []int32) {
	k.supply.page(slots/pageSlots + laneCount - 1)
	for _, ifindex := range ifindexes {
		k.supply.port(arriving(ifindex))
	}
	k.makeWanted()
}

func (k *Kernel) work() {
	var stopped bool
	review := time.NewTicker(reviewEvery)
	defer review.Stop()
	for {
		select {
		case <-review.C:
			k.forgetDetached()
		case _, open := <-k.supply.wanted:
			if !open {
				return
			}
		}
		if k.clock.hurried.Load() >= runaway {
			k.options.Log.Warn("the qdisc of the kernel's transmit clock was taken away, and is put back", "interface", k.run.clock.Attrs().Name, "error", k.pace())
		}
		k.makeWanted()
		if stopped != k.supply.clockStopped.Load() {
			if stopped = !stopped; stopped {
				k.options.Log.Error("the kernel's transmit clock has stopped, so sessions are on sockets", "interface", k.run.clock.Attrs().Name)
			} else {
				k.options.Log.Info("the kernel's transmit clock runs again")
			}
		}
	}
}

// forgetDetached lets an interface that has lost the program get it again. One that is made
// anew, or moved here, may have the index of an earlier one.
func (k *Kernel) forgetDetached() {
	s := &k.supply
	s.mu.Lock()
	ports := maps.Clone(s.ports)
	s.mu.Unlock()
	for h, p := range ports {
		if attached, _, _ := programsOn(h); p.obstacle == 0 && !slices.Contains(attached, k.run.programFor(h)) {
			s.mu.Lock()
			delete(s.ports, h)
			s.mu.Unlock()
		}
	}
}

func (k *Kernel) makeWanted() {
	s := &k.supply
	s.making.Lock()
	defer s.making.Unlock()
	s.mu.Lock()
	unattached, pages := s.unattached, s.pagesWanted
	s.unattached = nil
	s.mu.Unlock()

	for _, h := range unattached {
		p, err := k.attach(h)
		if err != nil {
			p.obstacle = frame.NoProgram
			k.options.Log.Warn("the sessions of an interface stay on sockets", "ifindex", h.ifindex, "error", err)
		}
		s.mu.Lock()
		s.ports[h] = p
		s.mu.Unlock()
	}
	for !s.full && len(s.made) < pages {
		p, err := k.addPage(len(s.made))
		s.mu.Lock()
		if s.full = err != nil; !s.full {
			s.made = append(s.made, p)
		}
		s.mu.Unlock()
		if err != nil && len(s.made) < maxPages {
			k.options.Log.Warn("further sessions stay on sockets", "error", err)
		}
	}
}

func (k *Kernel) addPage(number int) (*page, error) {
	if number == maxPages {
		return nil, errors.New("all pages are in use")
	}
	m, err := ebpf.NewMap(k.pageSpec)
	if err != nil {
		return nil, fmt.Errorf("make a page of slots: %w", err)
	}
	defer m.Close()
	if err := k.objects.Pages.Put(uint32(number), m); err != nil {
		return nil, fmt.Errorf("add a page of slots: %w", err)
	}
	return share[page](m)
}
