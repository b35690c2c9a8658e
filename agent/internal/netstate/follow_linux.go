package netstate

import (
	"context"
	"syscall"
	"time"
)

const (
	// The least time between two readings starts at firstSettle, so that the route which follows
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
	go listen(k.events, k.inbox.note)
	if k.policyEvents != nil {
		go listen(k.policyEvents, k.inbox.noteIPsec)
	}
	if k.firewallEvents != nil {
		go listen(k.firewallEvents, k.inbox.noteFirewall)
	}
	pause := firstSettle
	var last time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-dirty:
		case <-k.again.C:
		}
		idle := time.Since(last)
		time.Sleep(pause - idle)
		changed()
		last = time.Now()
		if resolving := k.resolving.Swap(false); resolving || idle > 4*pause {
			pause = firstSettle
		} else {
			pause = min(2*pause, settle)
		}
	}
}
