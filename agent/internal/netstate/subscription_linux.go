package netstate

import (
	"errors"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// subscription is the kernel's word of changes, which may have gaps (netlink(7)).
type subscription struct {
	*nl.NetlinkSocket
	// congested is set from an overflow until the queue is empty. All that time the kernel
	// discards further messages, and does not say so again.
	congested bool
}

func subscribe(protocol int, groups ...uint) (*subscription, error) {
	socket, err := nl.Subscribe(protocol, groups...)
	if err != nil {
		return nil, err
	}
	return &subscription{NetlinkSocket: socket}, nil
}

// next waits for messages. It returns none if any may have been lost.
func (s *subscription) next() []syscall.NetlinkMessage {
	messages, _, err := s.Receive()
	overflowed := errors.Is(err, unix.ENOBUFS)
	if err != nil && !overflowed {
		time.Sleep(settle) // Closed, or broken: in that case this polls.
	}
	if s.congested || overflowed {
		s.congested = s.pending()
		return nil
	}
	return messages
}

func (s *subscription) pending() bool {
	n, err := unix.Poll([]unix.PollFd{{Fd: int32(s.GetFd()), Events: unix.POLLIN}}, 0)
	return n > 0 || err != nil
}
