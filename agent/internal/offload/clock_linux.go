package offload

import (
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// An eBPF timer cannot send. So the transmit clock is packets that circle a private
// veth pair, paced by a tbf qdisc, and run a program each time round.

const (
	// Tick is the clock's period. A frame is sent up to this much after it is due.
	Tick = time.Millisecond

	tickSize = 64
	// queuedTicks may all be lost but one, and the clock goes on.
	queuedTicks = 4
	// clockMTU is too small for IPv6, which therefore says nothing on the pair.
	clockMTU = 1000
	// givenUp is how long a clock may be silent before sessions leave it.
	givenUp = 250 * time.Millisecond
)

// ticker is this process's side of the clock.
type ticker struct {
	// socket sends the first tick.
	socket  int
	running bool
	// kickedAt is when it last did, and silentSince the first of the kicks that led to nothing.
	kickedAt, silentSince time.Duration
	stopped               bool
}

func (k *Kernel) buildClock() error {
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.PeerName = clockNames(k.options.Owner, k.run.program)
	pair.MTU, pair.NumTxQueues, pair.NumRxQueues = clockMTU, 1, 1
	if err := netlink.LinkAdd(pair); err != nil {
		return fmt.Errorf("make the veth pair of the transmit clock: %w", err)
	}
	k.run.clock = pair
	peer, err := netlink.LinkByName(pair.PeerName)
	if err != nil {
		return fmt.Errorf("find the veth pair of the transmit clock: %w", err)
	}
	k.clock.tickIfindex, k.clock.tockIfindex = int32(pair.Index), int32(peer.Attrs().Index)

	attach := func(l netlink.Link, p *ebpf.Program) error {
		return link.RawAttachProgram(link.RawAttachProgramOptions{Target: l.Attrs().Index, Program: p, Attach: ebpf.AttachTCXIngress})
	}
	if err = attach(pair, k.objects.Transmit); err == nil {
		err = attach(peer, k.objects.Tick)
	}
	if err != nil {
		return fmt.Errorf("the programs cannot be attached by tcx, which this kernel may lack: %w", err)
	}
	if err := k.pace(); err != nil {
		return err
	}
	err = errors.Join(netlink.LinkSetAlias(pair, aliasFor(k.run.program)), netlink.LinkSetAlias(peer, aliasFor(k.run.witness)),
		netlink.LinkSetUp(peer), netlink.LinkSetUp(pair))
	if err == nil {
		k.ticker.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	}
	if err == nil {
		err = unix.Bind(k.ticker.socket, &unix.SockaddrLinklayer{Ifindex: pair.Index})
	}
	if err != nil {
		return fmt.Errorf("start the transmit clock: %w", err)
	}
	return nil
}

func (k *Kernel) pace() error {
	const schedulerTick = 64 * time.Nanosecond
	if err := netlink.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: k.run.clock.Attrs().Index, Handle: netlink.MakeHandle(0x5880, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       uint64(tickSize * time.Second / Tick), Limit: queuedTicks * tickSize, Buffer: uint32(Tick * 3 / 2 / schedulerTick),
	}); err != nil {
		return fmt.Errorf("pace the transmit clock, which needs the sch_tbf module: %w", err)
	}
	k.clock.hurried.Store(0)
	return nil
}

// tryClock waits for a tick, and checks that the kernel's time is ours.
func (k *Kernel) tryClock() error {
	const patience = 5 * time.Second
	defer k.clock.leaseUntil.Store(0)
	for began := time.Since(k.epoch); time.Since(k.epoch) < began+patience; time.Sleep(Tick) {
		k.clock.leaseUntil.Store(int64(time.Since(k.epoch) + patience))
		_ = k.kick() // A new interface drops frames for a moment.
		switch ticked := time.Duration(k.clock.tickedAt.Load()); {
		case ticked == 0:
		case ticked < began || ticked > time.Since(k.epoch)+Tick:
			return errors.New("the agent runs in a time namespace")
		default:
			return nil
		}
	}
	return errors.New("the transmit clock does not tick")
}

var firstTick [tickSize]byte

func (k *Kernel) kick() error {
	_, err := unix.Write(k.ticker.socket, firstTick[:])
	return err
}

// Lease returns how long the programs go on without a call of Tend.
func (k *Kernel) Lease() time.Duration { return k.options.Lease }

// Tend renews the lease, and keeps the clock going while a slot is armed. It returns the
// instant before which a stall of the machine gives a silent peer more time. If the clock cannot
// be made to tick, no slot can be relied on.
func (k *Kernel) Tend(now time.Duration) (graceUntil time.Duration, ticking bool) {
	t, c := &k.ticker, k.clock
	if k.slots.armed == 0 && !t.stopped {
		if t.running {
			t.running = false
			c.leaseUntil.Store(0)
		}
		return 0, true
	}
	if !t.running || now >= time.Duration(c.leaseUntil.Load()) {
		// That it stood still was no stall.
		c.tickedAt.Store(int64(now))
		c.leaseUntil.Store(int64(now + k.options.Lease))
		t.running, t.kickedAt, t.silentSince = true, now, 0
		_ = k.kick() // If it fails, the clock is soon found silent.
	}
	c.leaseUntil.Store(int64(now + k.options.Lease))

	ticked := time.Duration(c.tickedAt.Load())
	if now <= ticked+stall {
		t.silentSince = 0
		k.noteStopped(false)
		return time.Duration(c.stallGraceUntil.Load()), true
	}
	if now > t.kickedAt+stall {
		if t.kickedAt = now; t.silentSince == 0 {
			t.silentSince = now
		}
		if c.hurried.Load() >= runaway {
			k.supply.want()
		}
		err := k.kick()
		k.noteStopped(t.stopped || err != nil && !errors.Is(err, unix.ENOBUFS) || now > t.silentSince+givenUp)
	}
	return min(now+Tick, ticked+2*longestStallGrace), !t.stopped
}

func (k *Kernel) noteStopped(stopped bool) {
	if stopped != k.ticker.stopped {
		k.ticker.stopped = stopped
		k.supply.clockStopped.Store(stopped)
		k.supply.want()
	}
}
