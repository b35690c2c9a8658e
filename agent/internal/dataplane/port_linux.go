package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Ports are the UDP destination ports and channel types that a Port receives.
type Ports struct {
	// LSP are for packets that arrive along an LSP.
	LSP []uint16
	// Channels are the associated channels to take that have no IP header.
	Channels []mpls.Channel
	// Routed are for packets to the router's own addresses.
	Routed []uint16
	// L2TP takes the VCCV of L2TPv3 sessions too.
	L2TP bool
	// Echoes takes our own BFD packets too, as neighbours forward them back.
	Echoes bool
	// Seamless takes S-BFD too, as far as the frame.Local asks for it.
	Seamless bool
	// Reflector takes what comes to the port of that name in the frame.Local too, by either way.
	Reflector bool
	// Busy spends 6 MB on rings, which make labelled and IPv4 frames cheaper to receive.
	Busy bool
}

// Port is a set of sockets that serves every interface.
type Port struct {
	ports Ports

	wake   int
	inputs []*input
	// polls has the wake-up descriptor, then one entry for each input.
	polls    []unix.PollFd
	receiver *receiver
	sender   *sender
	// longestNap is the longest wait that the Go scheduler is not told of.
	longestNap time.Duration
	// shortWaits counts the waits in a row that were no longer than that.
	shortWaits int
}

// nap covers the wait between two turns of a busy loop. Told of each, the scheduler would
// take the thread's processor away and wake another thread to give it back, hundreds of
// times a second. Its signals still end such a wait.
const nap = 4 * time.Millisecond

// busyAfter short waits in a row, the loop naps. A lone nap would cost more than it saves:
// the scheduler watches closely a thread that has only just woken.
const busyAfter = 8

// Open opens the sockets. Frames that overflow their queues are counted in drops.
func Open(ports Ports, drops *drop.Counters) (_ *Port, err error) {
	p := &Port{ports: ports, receiver: newReceiver(drops)}
	if runtime.GOMAXPROCS(0) > 1 { // The only processor cannot be spared.
		p.longestNap = nap
	}
	if p.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, fmt.Errorf("make an eventfd: %w", err)
	}
	p.polls = []unix.PollFd{{Fd: int32(p.wake), Events: unix.POLLIN}}

	if p.sender, err = newSender(); err == nil {
		err = errors.Join(
			p.listen(unix.AF_PACKET, mpls.EtherType, labelledFilter),
			p.listen(unix.AF_PACKET, mpls.MulticastEtherType, labelledFilter),
			p.listen(unix.AF_PACKET, ipudp.EtherTypeIPv4, unlabelledFilter),
			p.listen(unix.AF_PACKET, ipudp.EtherTypeIPv6, unlabelledFilter),
			p.listen(unix.AF_INET, unix.IPPROTO_UDP, routedFilter4),
			p.listen(unix.AF_INET6, unix.IPPROTO_UDP, routedFilter6),
		)
	}
	if err == nil && ports.L2TP {
		err = errors.Join(p.listen(unix.AF_INET, l2tp.Protocol, l2tpFilter4), p.listen(unix.AF_INET6, l2tp.Protocol, l2tpFilter6))
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Port) listen(family int, protocol uint16, build filter) error {
	ringed := p.ports.Busy && family == unix.AF_PACKET && (protocol == mpls.EtherType || protocol == ipudp.EtherTypeIPv4)
	in, err := openInput(family, protocol, build(p.ports, new(frame.Local)), ringed)
	if family == unix.AF_INET6 && errors.Is(err, unix.EAFNOSUPPORT) {
		return nil // IPv6 is off. Sessions that need it will say so.
	}
	if err != nil {
		return err
	}
	in.filter, p.inputs = build, append(p.inputs, in)
	p.polls = append(p.polls, unix.PollFd{Fd: int32(in.fd), Events: unix.POLLIN})
	return nil
}

// SetLocal tells the socket filters what ends at this router.
func (p *Port) SetLocal(local *frame.Local) error {
	ports := p.ports
	if ports.Reflector && local.Reflector != 0 {
		ports.LSP = append(slices.Clone(ports.LSP), local.Reflector)
		ports.Routed = append(slices.Clone(ports.Routed), local.Reflector)
	}
	if ports.Seamless && local.Seamless {
		ports.LSP = append(slices.Clone(ports.LSP), bfd.PortSeamless)
		ports.Routed = append(slices.Clone(ports.Routed), bfd.PortSeamless)
	}
	var errs []error
	for _, in := range p.inputs {
		errs = append(errs, attachFilter(in.fd, in.filter(ports, local)))
	}
	return errors.Join(errs...)
}

// Close closes the sockets. Nothing may be using the port.
func (p *Port) Close() {
	for _, in := range p.inputs {
		in.close()
	}
	unix.Close(p.wake)
	p.sender.close()
}

// Wait implements frame.Port.
func (p *Port) Wait(timeout time.Duration, forFrames bool) {
	polls := p.polls
	if !forFrames {
		polls = polls[:1]
	}
	p.shortWaits = min(p.shortWaits+1, busyAfter)
	if timeout > p.longestNap {
		p.shortWaits = 0
	}
	if p.poll(polls, timeout) && polls[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(p.wake, count[:]) // It only resets the counter.
	}
}

// Wake implements frame.Port.
func (p *Port) Wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(p.wake, one[:]) // It fails only if a wake-up is pending.
}

// Read implements frame.Port.
func (p *Port) Read(now time.Time, each func(*frame.In)) (backlog time.Duration) {
	polls := p.polls[1:]
	ready := p.poll(polls, 0)
	for i, in := range p.inputs {
		// An interrupted poll says nothing, and a skipped queue could be
		// taken for silence.
		if !ready || polls[i].Revents != 0 {
			backlog = max(backlog, p.receiver.drain(in, now, each))
		} else {
			in.readUpTo = now
		}
	}
	return backlog
}

// Write implements frame.Port.
func (p *Port) Write(frames []frame.Out) { p.sender.write(frames) }

// poll reports whether it ran to its end, which makes the Revents valid.
func (p *Port) poll(fds []unix.PollFd, timeout time.Duration) bool {
	ts := unix.NsecToTimespec(int64(timeout))
	if timeout > 0 && p.shortWaits < busyAfter {
		_, err := unix.Ppoll(fds, &ts, nil)
		return err == nil
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fds[0])), uintptr(len(fds)), uintptr(unsafe.Pointer(&ts)), 0, 0, 0)
	return errno == 0
}
