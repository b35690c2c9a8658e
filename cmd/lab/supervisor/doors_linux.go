package supervisor

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/pathpulse/pathpulse/cmd/lab/fabric"
)

// A door is a listener on the machine's loopback whose connections are relayed
// to a server in the lab. Doors are the only way in, and nothing leads out. TLS
// runs from end to end. The web page and the metrics have none, as on any loopback.

// dialer connects to the server behind a door.
type dialer func(context.Context) (net.Conn, error)

func dialTo(server netip.AddrPort) dialer {
	return func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", server.String())
	}
}

// dialWithin reaches a server on the loopback of a namespace.
func dialWithin(namespace *fabric.Namespace, server netip.AddrPort) dialer {
	return func(ctx context.Context) (conn net.Conn, err error) {
		err = namespace.Do(func() error {
			conn, err = dialTo(server)(ctx)
			return err
		})
		return conn, err
	}
}

func inheritDoors(n int) ([]net.Listener, error) {
	doors := make([]net.Listener, n)
	for i := range doors {
		file := os.NewFile(uintptr(firstDoorFD+i), "door")
		door, err := net.FileListener(file)
		file.Close()
		if err != nil {
			return nil, fmt.Errorf("take over the lab's ports: %w", err)
		}
		doors[i] = door
	}
	return doors, nil
}

func (r roster) doorCount() (n int) {
	for _, h := range r.hosts() {
		n += len(h.serves)
	}
	return n
}

func (s *supervisor) openDoors(ctx context.Context, doors []net.Listener) error {
	targets := map[string]dialer{}
	for _, h := range s.hosts() {
		h.doors = map[service]string{}
		for service, addr := range h.serves {
			door, target := doors[len(targets)], dialTo(addr)
			if addr.Addr().IsLoopback() {
				target = dialWithin(s.fabric.Namespaces[h.name], addr)
			}
			h.doors[service], targets[door.Addr().String()] = door.Addr().String(), target
			go s.relayAll(ctx, door, target)
		}
	}
	// Each namespace has a loopback of its own. With the same doors there, client
	// commands work unchanged under "lab exec".
	for _, h := range s.hosts() {
		err := s.fabric.Namespaces[h.name].Do(func() error {
			for addr := range s.doorsWithin(h) {
				door, err := net.Listen("tcp4", addr)
				if err != nil {
					return err
				}
				go s.relayAll(ctx, door, targets[addr])
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("node %q: %w", h.name, err)
		}
	}
	return nil
}

// doorsWithin returns the addresses of a host's own doors, and of the servers'.
func (r roster) doorsWithin(h *host) map[string]bool {
	doors := map[string]bool{}
	for _, to := range append(r.servers(), h) {
		for _, addr := range to.doors {
			doors[addr] = true
		}
	}
	return doors
}

func (s *supervisor) relayAll(ctx context.Context, door net.Listener, target dialer) {
	context.AfterFunc(ctx, func() { door.Close() })
	for {
		client, err := door.Accept()
		if err == nil {
			go relay(ctx, client, target)
		} else if !s.acceptAgain(ctx, err) {
			return
		}
	}
}

// acceptAgain pauses after a failed Accept, which clients can cause by using up
// the descriptors, and reports whether the lab goes on.
func (s *supervisor) acceptAgain(ctx context.Context, err error) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(time.Second):
		s.log.Warn("cannot accept a connection", "err", err)
		return true
	}
}

func relay(ctx context.Context, client net.Conn, target dialer) {
	defer client.Close()
	server, err := target(ctx)
	if err != nil {
		return // The client sees that the server is stopped, and tries again.
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(server, client)
		// The server may still have something to say, such as a TLS alert.
		_ = server.(*net.TCPConn).CloseWrite()
	}()
	_, _ = io.Copy(client, server)
}
