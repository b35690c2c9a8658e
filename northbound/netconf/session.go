package netconf

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/framing"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	baseSpace = yangtree.NETCONFSpace
	base10    = "urn:ietf:params:netconf:base:1.0"
	base11    = "urn:ietf:params:netconf:base:1.1"
	// closeGrace is how long a client may take to close a channel when asked to.
	closeGrace = 2 * time.Second
)

// errClosed ends a session as its client asked.
var errClosed = errors.New("closed by the client")

// session is one NETCONF session. It takes requests one at a time.
type session struct {
	*server
	id     uint32
	login  pki.Login
	source string
	since  time.Time
	framer *framing.Framer
	// memory is what the request in progress holds.
	memory *share
	// hangUp closes the connection.
	hangUp func()
	// end ends the session, for the reason given.
	end context.CancelCauseFunc
	// afterReply, if a request sets it, runs when that has been answered.
	afterReply func()
	background sync.WaitGroup
	subscribed atomic.Bool
	// dismissed is set by close-session and kill-session. Any other end is a drop.
	dismissed atomic.Bool
	// counters is guarded by the server's mutex.
	counters counters
}

func (s *server) newSession(channel io.ReadWriter, login pki.Login) *session {
	memory := newShare(s.Budget, login.Peer)
	return &session{server: s, login: login, since: time.Now(), framer: framing.New(channel, channel, memory), memory: memory}
}

func (s *server) serveSession(ctx context.Context, conn net.Conn, channel *subsystemChannel, login pki.Login) {
	n := s.newSession(channel, login)
	n.source, _, _ = net.SplitHostPort(conn.RemoteAddr().String())
	n.hangUp = func() { conn.Close() }
	ctx, n.end = context.WithCancelCause(ctx)
	s.open(n)
	over := make(chan struct{})
	go func() {
		<-ctx.Done()
		go channel.Close()
		select {
		case <-over:
		case <-time.After(closeGrace):
			conn.Close()
		}
	}()

	err := n.hello()
	badHello := err != nil && !errors.Is(err, io.EOF)
	if badHello {
		channel.fail(err)
	} else if err == nil {
		err = conn.SetDeadline(time.Time{})
	}
	for err == nil {
		err = n.serveRequest(ctx)
	}
	n.end(err)
	s.configs.release(n.id)
	n.background.Wait()
	close(over)
	s.close(n, badHello)
	s.Log.Info("NETCONF session ended", "session", n.id, "user", login.Name, "reason", context.Cause(ctx))
}

// hello exchanges capabilities (RFC 6241 §8.1).
func (s *session) hello() error {
	defer s.memory.Release()
	ours := xmltree.New("hello", s.capabilities(), number("session-id", s.id)).In(baseSpace)
	if err := s.send(ours); err != nil {
		return err
	}
	theirs, err := s.receive()
	switch {
	case err != nil:
		return err
	case theirs.Name != "hello" || !inBase(theirs) || theirs.Child("capabilities") == nil:
		return errors.New("the client's first message is not a hello with capabilities")
	case theirs.Child("session-id") != nil:
		return errors.New("the client's hello has a session-id")
	}
	offers := func(capability string) bool {
		return slices.ContainsFunc(theirs.Child("capabilities").Children, func(e *xmltree.Element) bool {
			uri, _, _ := strings.Cut(e.Value(), "?") // Parameters play no part.
			return uri == capability
		})
	}
	if s.framer.Chunked = offers(base11); !s.framer.Chunked && !offers(base10) {
		return errors.New("the client offers neither base 1.0 nor 1.1")
	}
	return nil
}

// inBase allows no namespace too, which is how some clients send their requests.
func inBase(e *xmltree.Element) bool { return e.Space == baseSpace || e.Space == "" }

// receive returns an *rpcError for a message that cannot be taken and can be
// answered. The element is then its start tag alone, or nil.
func (s *session) receive() (*xmltree.Element, error) {
	message, err := s.framer.Read()
	switch {
	case errors.Is(err, framing.ErrTooBig):
		s.afterReply = func() { s.end(framing.ErrTooBig) }
		return xmltree.Opening(message), &rpcError{layer: "rpc", tag: "too-big", message: err.Error()}
	case errors.Is(err, framing.ErrNoMemory), err == nil && !s.memory.Take(xmltree.Footprint(message)):
		return xmltree.Opening(message), s.memory.denied()
	case err != nil:
		return nil, err
	}
	e, err := xmltree.Parse(message)
	if err != nil {
		return xmltree.Opening(message), s.malformed(err.Error())
	}
	return e, nil
}

// malformed keeps from a base 1.0 client the tag that 1.1 added.
func (s *session) malformed(message string) error {
	if s.framer.Chunked {
		return &rpcError{layer: "rpc", tag: "malformed-message", message: message}
	}
	return &rpcError{layer: "rpc", tag: "operation-failed", message: message}
}

func (s *session) send(e *xmltree.Element) error { return s.framer.Write(document(e)) }

func document(e *xmltree.Element) []byte {
	return e.Append([]byte(`<?xml version="1.0" encoding="UTF-8"?>`))
}

// kill implements <kill-session>.
func (s *session) kill(_ context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	id, err := positive(request, "session-id", 0)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	victim := s.sessions[id]
	s.mu.Unlock()
	switch victim {
	case nil:
		return nil, refuse("invalid-value", "there is no session %d", id)
	case s:
		return nil, refuse("invalid-value", "a session cannot kill itself: use close-session")
	}
	victim.dismissed.Store(true)
	victim.end(errors.New("killed by " + s.login.String()))
	s.configs.release(id)
	return nil, nil
}

// closeSession implements <close-session>.
func (s *session) closeSession(context.Context, *xmltree.Element) ([]*xmltree.Element, error) {
	s.dismissed.Store(true)
	s.configs.release(s.id)
	s.afterReply = func() { s.end(errClosed) }
	return nil, nil
}
