package supervisor

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/pathpulse/pathpulse/internal/lab/fabric"
	"github.com/pathpulse/pathpulse/internal/lab/plan"
)

// A door is a listener on the machine's loopback whose connections are relayed
// to a server in the lab. Doors are the only way in, and nothing leads out. TLS
// runs from end to end. The web page has none, as on any loopback.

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

func (s *supervisor) openDoors(ctx context.Context, doors []net.Listener) error {
	targets := map[string]dialer{}
	open := func(door net.Listener, target dialer) string {
		targets[door.Addr().String()] = target
		go s.relayAll(ctx, door, target)
		return door.Addr().String()
	}
	controller := s.hosts[plan.Controller]
	controller.door, s.natsDoor = open(doors[0], dialTo(plan.ControllerGNMI)), open(doors[1], dialTo(plan.ControllerNATS))
	s.netconfDoor = open(doors[2], dialTo(plan.ControllerSSH))
	s.webDoor = open(doors[3], dialWithin(s.fabric.Namespaces[plan.Controller], plan.ControllerWeb))
	for i, node := range s.Topology.Nodes {
		s.hosts[node.Name].door = open(doors[controllerDoors+i], dialTo(node.Agent))
	}
	// Each namespace has a loopback of its own. With the same doors there, client
	// commands work unchanged under "lab exec".
	for _, h := range s.hosts {
		err := s.fabric.Namespaces[h.name].Do(func() error {
			for addr := range map[string]bool{controller.door: true, s.natsDoor: true, s.netconfDoor: true, s.webDoor: true, h.door: true} {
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
