package access

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/unixsocket"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	// A running controller has a socket in its state directory. A command there has it do the
	// talking, since the command may be outside its container or network namespace.
	socketFile = "access.socket"
	maxCall    = 1 << 20
	// replyMargin lets the controller's reason arrive before the command gives up.
	replyMargin = 2 * time.Second
)

// Link is a command's way to the cluster of a state directory.
type Link interface {
	// Share returns once the directory has what the cluster has, and the cluster has the
	// directory's users and revocations on disk.
	Share(ctx context.Context) error
	// Impose puts a revocation in force whether or not the directory can be written, and has
	// the cluster store it. If only the latter fails, the error wraps ErrNotStored.
	Impose(ctx context.Context, revocation pki.Revocation) error
	// Enrol has a controller with the authority's key issue a certificate.
	Enrol(ctx context.Context, order pki.Order) (pki.Certified, error)
}

// ErrNotStored is wrapped by the error for a revocation that is in force on one controller only.
var ErrNotStored = errors.New("the cluster has not stored it")

// call is Enrol if it has an order, Impose if it has a revocation, and else Share.
type call struct {
	Order      *pki.Order      `json:"order,omitempty"`
	Revocation *pki.Revocation `json:"revocation,omitempty"`
	Patience   time.Duration   `json:"patience"`
}

type reply struct {
	Certified pki.Certified `json:"certified"`
	Failure   *failure      `json:"failure,omitempty"`
}

// failure is an error on its way from the controller to a command.
type failure struct {
	Text      string `json:"text"`
	Revoked   bool   `json:"revoked,omitempty"`
	NotStored bool   `json:"not-stored,omitempty"`
}

func (f *failure) Error() string { return f.Text }

func (f *failure) Is(target error) bool {
	return f.Revoked && target == ErrRevoked || f.NotStored && target == ErrNotStored
}

// serveCommands answers on the socket until ctx ends.
func (r *Replica) serveCommands(ctx context.Context, l net.Listener) {
	var calls sync.WaitGroup
	defer calls.Wait()
	context.AfterFunc(ctx, func() { l.Close() })
	for ctx.Err() == nil {
		if conn, err := l.Accept(); err == nil {
			calls.Go(func() { r.serveCall(ctx, conn) })
		} else if ctx.Err() == nil {
			time.Sleep(syncEvery) // The process may be out of descriptors.
		}
	}
}

func (r *Replica) serveCall(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var c call
	if json.NewDecoder(io.LimitReader(conn, maxCall)).Decode(&c) != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, c.Patience)
	defer cancel()
	var result reply
	var err error
	switch {
	case c.Order != nil:
		result.Certified, err = r.Enrol(ctx, *c.Order)
	case c.Revocation != nil:
		err = r.Impose(ctx, *c.Revocation)
	default:
		err = r.Share(ctx)
	}
	if err != nil {
		result.Failure = &failure{err.Error(), errors.Is(err, ErrRevoked), errors.Is(err, ErrNotStored)}
	}
	_ = json.NewEncoder(conn).Encode(result) // The command says that it got no answer.
}

// running is the Link through the controller whose socket is at that path.
type running string

// Running returns the Link through the controller that runs on a state directory, or nil.
func Running(stateDir string) Link {
	path := filepath.Join(stateDir, socketFile)
	conn, err := unixsocket.Dial(path)
	if err != nil {
		return nil
	}
	conn.Close()
	return running(path)
}

func (path running) Share(ctx context.Context) error {
	_, err := path.call(ctx, call{})
	return err
}

func (path running) Impose(ctx context.Context, revocation pki.Revocation) error {
	_, err := path.call(ctx, call{Revocation: &revocation})
	return err
}

func (path running) Enrol(ctx context.Context, order pki.Order) (pki.Certified, error) {
	return path.call(ctx, call{Order: &order})
}

func (path running) call(ctx context.Context, c call) (pki.Certified, error) {
	c.Patience = streams.Patience
	if deadline, ok := ctx.Deadline(); ok {
		c.Patience = time.Until(deadline)
	}
	conn, err := unixsocket.Dial(string(path))
	if err != nil {
		return pki.Certified{}, err
	}
	defer conn.Close()
	var result reply
	err = errors.Join(conn.SetDeadline(time.Now().Add(c.Patience+replyMargin)), json.NewEncoder(conn).Encode(c))
	if err == nil {
		err = json.NewDecoder(conn).Decode(&result)
	}
	switch {
	case err != nil:
		return pki.Certified{}, fmt.Errorf("the controller does not answer on %s", path)
	case result.Failure != nil:
		return pki.Certified{}, result.Failure
	}
	return result.Certified, nil
}
