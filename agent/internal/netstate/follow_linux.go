package netstate

import (
	"context"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// The least time between two dumps starts at firstSettle, so that the route which follows
	// a lost link is soon seen. It doubles up to settle while the router stays busy.
	firstSettle = 5 * time.Millisecond
	settle      = 100 * time.Millisecond
	// retryAfter is when a Refresh that failed is asked for again.
	retryAfter = time.Second
)

// Follow calls changed soon after each change in the kernel, until ctx ends.
// Close must be called afterwards.
func (k *Kernel) Follow(ctx context.Context, changed func()) {
	dirty := make(chan struct{}, 1)
	listen := func(events *subscription, note func([]syscall.NetlinkMessage)) {
		for ctx.Err() == nil {
			note(events.next())
			select {
			case dirty <- struct{}{}:
			default:
			}
		}
	}
	go listen(k.events, k.note)
	if k.ipsec.events != nil {
		go listen(k.ipsec.events, func([]syscall.NetlinkMessage) { k.policiesStale.Store(true) })
	}
	for pause, last := firstSettle, time.Now(); ; last = time.Now() {
		select {
		case <-ctx.Done():
			return
		case <-dirty:
		case <-k.retry.C:
		}
		quiet := time.Since(last) > settle
		if changed(); k.resolving.Swap(false) || quiet {
			pause = firstSettle
		}
		time.Sleep(pause)
		pause = min(2*pause, settle)
	}
}

// note marks what the messages may have changed. With none, some were lost.
func (k *Kernel) note(messages []syscall.NetlinkMessage) {
	routes, labels := len(messages) == 0, len(messages) == 0
	for _, m := range messages {
		switch typ := m.Header.Type; {
		case typ == unix.RTM_NEWNEIGH || typ == unix.RTM_DELNEIGH || typ == unix.RTM_GETNEIGH:
		case typ == unix.RTM_NEWLINK || typ == unix.RTM_DELLINK: // Routes go with their link, unannounced.
			routes, labels = true, true
		case len(m.Data) > 0 && m.Data[0] == unix.AF_MPLS:
			labels = true
		default:
			routes = true
		}
	}
	if routes {
		k.routesStale.Store(true)
	}
	if labels {
		k.labelsStale.Store(true)
	}
}
