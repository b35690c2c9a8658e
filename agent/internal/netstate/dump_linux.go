package netstate

import (
	"errors"
	"fmt"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	// dumpTries is how often a dump is begun, if changes keep interrupting it.
	dumpTries = 5
	// lullTries is how often a caller that can wait begins all over, settle apart, if they still do.
	lullTries = 100
)

// whole repeats a dump that a change interrupts. That may lack what has not changed,
// and sessions would be removed for want of it.
func whole[T any](dump func() (T, error)) (result T, err error) {
	for range dumpTries {
		if result, err = dump(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return result, err
}

// inALull repeats its dumps until no change interrupts them. A router that is booting makes
// interfaces and addresses without a pause.
func inALull(dumps func() error) (err error) {
	for range lullTries {
		if err = dumps(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
		time.Sleep(settle)
	}
	return err
}

// failed lets a dump pass that was interrupted each time, where it is better than none. The
// change brings another.
func failed(err error) bool { return err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) }

// Links lists the interfaces. It waits some seconds for a lull, if it must.
func Links() ([]netlink.Link, error) { return linksFrom(netlink.LinkList) }

func linksFrom(dump func() ([]netlink.Link, error)) (links []netlink.Link, err error) {
	err = inALull(func() (err error) {
		links, err = whole(dump)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	return links, nil
}
