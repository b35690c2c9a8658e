package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

var (
	// ErrNoLab means that nothing listens in the lab's folder.
	ErrNoLab = errors.New(`no lab is running; start one with "pathpulse lab up"`)
	// ErrClosed is the ErrNoLab of a lab that did listen once.
	ErrClosed = fmt.Errorf("%w", ErrNoLab)
	// ErrLost means that the lab ended during a request.
	ErrLost = errors.New("the lab went away before it answered")
)

// Client controls the lab in a folder.
type Client struct{ Dir string }

func (c Client) dial() (conn *Conn, err error) {
	err = withAddress(c.Dir, func(addr *net.UnixAddr) error {
		socket, err := net.DialUnix("unix", nil, addr)
		if err == nil {
			conn = newConn(socket)
		}
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNoLab
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, ErrClosed
	}
	if err != nil {
		return nil, fmt.Errorf("reach the lab in %s: %w", c.Dir, err)
	}
	return conn, nil
}

// Do sends a request and waits for it to be carried out.
func (c Client) Do(ctx context.Context, r Request) (Response, error) {
	conn, err := c.dial()
	if err != nil {
		return Response{}, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err := conn.sendRequest(r); err != nil {
		return Response{}, lost(err)
	}
	response, err := conn.response()
	if ctx.Err() != nil {
		return Response{}, ctx.Err()
	}
	return response, err
}

func (c *Conn) response() (r Response, err error) {
	if err := c.Receive(&r); err != nil {
		return r, lost(err)
	}
	if r.Error != "" {
		return r, errors.New(r.Error)
	}
	return r, nil
}

func lost(err error) error { return fmt.Errorf("%w: %w", ErrLost, err) }

// Status describes the lab.
func (c Client) Status(ctx context.Context) (*Status, error) {
	r, err := c.Do(ctx, Request{Op: OpStatus})
	return r.Status, err
}

// Exec runs a program in a node with this process's streams, directory and
// environment, passes signals on to it, and returns its exit code.
func (c Client) Exec(node string, args []string, signals <-chan os.Signal) (int, error) {
	conn, err := c.dial()
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	path, err := exec.LookPath(args[0])
	if err != nil {
		return 0, err
	}
	dir, err := os.Getwd()
	if err != nil {
		return 0, err
	}
	command := &Command{Path: []byte(path), Dir: []byte(dir), Args: octets(args), Env: octets(os.Environ())}
	if err := conn.sendRequest(Request{Op: OpExec, Node: node, Command: command}, syscall.Stdin, syscall.Stdout, syscall.Stderr); err != nil {
		return 0, lost(err)
	}
	done := make(chan struct{})
	defer close(done)
	go conn.forward(signals, done)
	r, err := conn.response()
	return r.ExitCode, err
}

func (c *Conn) forward(signals <-chan os.Signal, done <-chan struct{}) {
	for {
		select {
		case s := <-signals:
			if number, ok := s.(syscall.Signal); ok && c.Send(Signal{number}) != nil {
				return
			}
		case <-done:
			return
		}
	}
}

func octets(texts []string) [][]byte {
	b := make([][]byte, len(texts))
	for i, text := range texts {
		b[i] = []byte(text)
	}
	return b
}

// Down ends the lab, and returns once its last process is gone.
func (c Client) Down(ctx context.Context) error {
	conn, err := c.dial()
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	supervisor, pidfdErr := unix.PidfdOpen(conn.peerPID(), 0)
	if pidfdErr == nil {
		defer unix.Close(supervisor)
	}
	// There is no answer: the connection ends with the supervisor. If the request
	// cannot be sent, that has happened already.
	if conn.sendRequest(Request{Op: OpDown}) == nil {
		_, _ = io.Copy(io.Discard, conn.socket)
	}
	// The kernel still has to end what was left in the lab's PID namespace.
	for pidfdErr == nil && ctx.Err() == nil {
		const milliseconds = 100
		if n, _ := unix.Poll([]unix.PollFd{{Fd: int32(supervisor), Events: unix.POLLIN}}, milliseconds); n > 0 {
			break
		}
	}
	return ctx.Err()
}
