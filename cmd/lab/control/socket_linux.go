package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

const (
	socketName = "control.sock"
	// maxFiles is the three standard streams.
	maxFiles = 3
)

// withAddress calls f with a name for the socket in dir. A socket's name has at
// most 108 octets and dir may be longer, so the name goes through a descriptor.
func withAddress(dir string, f func(*net.UnixAddr) error) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer d.Close()
	return f(&net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", d.Fd(), socketName)})
}

// Listener accepts the connections of lab commands.
type Listener struct{ socket *net.UnixListener }

// Listen makes the socket in dir, whose permissions say who may use it.
func Listen(dir string) (*Listener, error) {
	l := new(Listener)
	err := withAddress(dir, func(addr *net.UnixAddr) (err error) {
		l.socket, err = net.ListenUnix("unix", addr)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("make the control socket in %s: %w", dir, err)
	}
	l.socket.SetUnlinkOnClose(false) // Its name was only good for a moment.
	return l, nil
}

// Accept waits for the next connection.
func (l *Listener) Accept() (*Conn, error) {
	socket, err := l.socket.AcceptUnix()
	if err != nil {
		return nil, err
	}
	return newConn(socket), nil
}

// Close ends Accept.
func (l *Listener) Close() error { return l.socket.Close() }

// Conn is one end of a connection. It opens with one octet, which carries the
// caller's standard streams if the request needs them.
type Conn struct {
	socket  *net.UnixConn
	decoder *json.Decoder
}

func newConn(socket *net.UnixConn) *Conn {
	return &Conn{socket: socket, decoder: json.NewDecoder(socket)}
}

// Send writes one value.
func (c *Conn) Send(v any) error { return json.NewEncoder(c.socket).Encode(v) }

// Receive reads one value.
func (c *Conn) Receive(v any) error { return c.decoder.Decode(v) }

// Close ends the connection.
func (c *Conn) Close() error { return c.socket.Close() }

func (c *Conn) sendRequest(r Request, fds ...int) error {
	if _, _, err := c.socket.WriteMsgUnix([]byte{0}, unix.UnixRights(fds...), nil); err != nil {
		return err
	}
	return c.Send(r)
}

// ReceiveRequest reads the request and the files that came with it, which the
// caller must close even if there is an error.
func (c *Conn) ReceiveRequest() (r Request, files []*os.File, err error) {
	oob := make([]byte, unix.CmsgSpace(maxFiles*4))
	_, n, _, _, err := c.socket.ReadMsgUnix(make([]byte, 1), oob)
	if err != nil {
		return r, nil, err
	}
	messages, err := unix.ParseSocketControlMessage(oob[:n])
	for _, m := range messages {
		fds, rightsErr := unix.ParseUnixRights(&m)
		err = errors.Join(err, rightsErr)
		for _, fd := range fds {
			files = append(files, os.NewFile(uintptr(fd), "standard stream"))
		}
	}
	if err == nil {
		err = c.Receive(&r)
	}
	return r, files, err
}

// peerPID returns the process at the other end, or 0 if it is out of sight.
func (c *Conn) peerPID() (pid int) {
	raw, err := c.socket.SyscallConn()
	if err != nil {
		return 0
	}
	_ = raw.Control(func(fd uintptr) { // It fails only once c is closed.
		if cred, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			pid = int(cred.Pid)
		}
	})
	return pid
}
