package labelswitch

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// receiveBuffer rides out the pauses of a busy machine. The kernel caps it.
const receiveBuffer = 4 << 20

// port is an interface on a point-to-point link.
type port struct {
	index     int
	neighbour net.HardwareAddr
}

// Switch forwards the labelled packets of one network namespace.
type Switch struct {
	socket  *os.File
	ports   map[string]port
	isPort  map[int]bool // by interface index
	table   atomic.Pointer[Table]
	in, out *batch

	forwarded, delivered, dropped atomic.Uint64
}

// Open makes a switch, with an empty table, in the network namespace of the
// calling thread. Its ports are the interfaces whose neighbours it is given.
func Open(neighbours map[string]net.HardwareAddr) (*Switch, error) {
	ports, isPort := map[string]port{}, map[int]bool{}
	for name, neighbour := range neighbours {
		iface, err := net.InterfaceByName(name)
		if err != nil {
			return nil, fmt.Errorf("label switch port %q: %w", name, err)
		}
		ports[name] = port{index: iface.Index, neighbour: neighbour}
		isPort[iface.Index] = true
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(networkOrder(mpls.EtherType)))
	if err != nil {
		return nil, fmt.Errorf("open the label switch's packet socket: %w", err)
	}
	socket := os.NewFile(uintptr(fd), "label switch")
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer); err != nil {
		socket.Close()
		return nil, fmt.Errorf("size the label switch's buffer: %w", err)
	}
	s := &Switch{socket: socket, ports: ports, isPort: isPort, in: newBatch(), out: newBatch()}
	s.Load(nil)
	return s, nil
}

// Load replaces the table, between two packets. The caller must not change it.
func (s *Switch) Load(t Table) { s.table.Store(&t) }

// Counters returns the totals since Open.
func (s *Switch) Counters() Counters {
	return Counters{Forwarded: s.forwarded.Load(), Delivered: s.delivered.Load(), Dropped: s.dropped.Load()}
}

// Run forwards until ctx ends, and then closes the switch.
func (s *Switch) Run(ctx context.Context) error {
	defer s.socket.Close()
	defer context.AfterFunc(ctx, func() { s.socket.Close() })()
	conn, err := s.socket.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	step := func(fd uintptr) (done bool) {
		failure = s.forwardBatch(fd)
		return !errors.Is(failure, unix.EAGAIN)
	}
	for err == nil && failure == nil {
		err = conn.Read(step)
	}
	if ctx.Err() == nil {
		return fmt.Errorf("label switch: %w", errors.Join(err, failure))
	}
	return nil
}

func (s *Switch) forwardBatch(fd uintptr) error {
	if err := s.in.receive(fd); err != nil {
		return err
	}
	table := *s.table.Load()
	for i := range s.in.n {
		if s.isPort[int(s.in.peers[i].Ifindex)] {
			s.forward(fd, table, s.in.packet(i))
		}
	}
	s.flush(fd)
	return nil
}

func (s *Switch) forward(fd uintptr, table Table, b []byte) {
	var rule Rule
	p, ok := parse(b)
	if ok {
		rule = table.lookup(p)
	}
	if rule.Local {
		s.delivered.Add(1)
	} else if len(rule.Outputs) == 0 {
		s.dropped.Add(1)
	}
	for _, output := range rule.outputs(p) {
		if s.out.n == batchSize {
			s.flush(fd)
		}
		frame, etherType, ok := p.rewrite(s.out.next(), output.Labels)
		to, known := s.ports[output.Port]
		if !ok || !known || len(frame) > bufferSize {
			s.dropped.Add(1)
			continue
		}
		s.out.add(len(frame), etherType, to)
	}
}

func (s *Switch) flush(fd uintptr) {
	queued := s.out.n
	sent := s.out.send(fd)
	s.forwarded.Add(uint64(sent))
	s.dropped.Add(uint64(queued - sent))
}
