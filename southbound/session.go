package southbound

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/Juniper/go-netconf/netconf"
	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/rpc/framing"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

const (
	netconfSpace = "urn:ietf:params:xml:ns:netconf:base:1.0"

	base10          = "urn:ietf:params:netconf:base:1.0"
	base11          = "urn:ietf:params:netconf:base:1.1"
	candidate       = "urn:ietf:params:netconf:capability:candidate:1.0"
	writableRunning = "urn:ietf:params:netconf:capability:writable-running:1.0"
	rollbackOnError = "urn:ietf:params:netconf:capability:rollback-on-error:1.0"

	loginTimeout = 15 * time.Second
)

// session is a NETCONF session over SSH. A context that ends during a call ends
// the session too.
type session struct {
	netconf.Session
	modules modules
}

func openSession(ctx context.Context, addr string, config *ssh.ClientConfig) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	// A server that has shown its host key is up, so what fails from then on is its refusal.
	var shownKey atomic.Bool
	watched := *config
	watched.HostKeyCallback = func(host string, remote net.Addr, key ssh.PublicKey) error {
		shownKey.Store(true)
		return config.HostKeyCallback(host, remote, key)
	}
	s, err := logIn(ctx, conn, addr, &watched)
	if err == nil {
		return s, nil
	}
	conn.Close()
	_, noCommonAlgorithm := errors.AsType[*ssh.AlgorithmNegotiationError](err)
	err = fmt.Errorf("logging in to %s: %w", addr, cmp.Or(ctx.Err(), err))
	if ctx.Err() == nil && (shownKey.Load() || noCommonAlgorithm) {
		return nil, &Refusal{Err: err}
	}
	return nil, err
}

func logIn(ctx context.Context, conn net.Conn, addr string, config *ssh.ClientConfig) (*session, error) {
	t, err := openSubsystem(conn, addr, config)
	if err != nil {
		return nil, err
	}
	s, err := greet(t)
	if err != nil {
		return nil, err
	}
	return s, s.readLibrary(ctx)
}

func openSubsystem(conn net.Conn, addr string, config *ssh.ClientConfig) (*transport, error) {
	secured, channels, requests, err := ssh.NewClientConn(conn, addr, config)
	if err != nil {
		return nil, err
	}
	channel, err := ssh.NewClient(secured, channels, requests).NewSession()
	if err != nil {
		return nil, err
	}
	in, inErr := channel.StdoutPipe()
	out, outErr := channel.StdinPipe()
	if err := cmp.Or(inErr, outErr, channel.RequestSubsystem("netconf")); err != nil {
		return nil, err
	}
	return &transport{framing.New(in, out, nil), conn}, nil
}

// greet exchanges hellos (RFC 6241 §8.1). netconf.NewSession would ignore a failure.
func greet(t *transport) (*session, error) {
	if err := t.SendHello(&netconf.HelloMessage{Capabilities: []string{base10, base11}}); err != nil {
		return nil, err
	}
	hello, err := t.ReceiveHello()
	if err != nil {
		return nil, fmt.Errorf("reading its hello: %w", err)
	}
	s := &session{
		Session: netconf.Session{Transport: t, SessionID: hello.SessionID, ServerCapabilities: hello.Capabilities},
		modules: helloModules(hello.Capabilities),
	}
	if t.Chunked = s.has(base11); !t.Chunked && !s.has(base10) {
		return nil, errors.New("it speaks neither NETCONF 1.0 nor 1.1")
	}
	return s, nil
}

func (s *session) has(capability string) bool {
	return slices.ContainsFunc(s.ServerCapabilities, func(announced string) bool {
		uri, _, _ := strings.Cut(announced, "?")
		return uri == capability
	})
}

// call makes a request, and returns the data of the reply if it has any.
func (s *session) call(ctx context.Context, operation string, arguments ...*xmltree.Element) (*xmltree.Element, error) {
	defer context.AfterFunc(ctx, func() { s.Close() })()
	request := xmltree.New(operation, arguments...).In(netconfSpace)
	raw, err := s.Exec(netconf.RawMethod(request.Bytes()))
	if raw == nil {
		return nil, fmt.Errorf("%s: %w", operation, cmp.Or(ctx.Err(), err))
	}
	// go-netconf's own verdict misses a severity that has space around it.
	reply, err := xmltree.Parse([]byte(raw.RawReply))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", operation, err)
	}
	for _, e := range named(reply, "rpc-error") {
		if e.Child("error-severity").Value() != "warning" {
			return nil, refusalOf(operation, e)
		}
	}
	return reply.Child("data"), nil
}

// edit changes the running config under lock (RFC 6241 Appendix E.1). After an
// error the session must be closed, which frees the locks.
func (s *session) edit(ctx context.Context, config *xmltree.Element) error {
	stores := []string{"running"}
	switch {
	case s.has(candidate):
		// One with someone's uncommitted changes cannot be locked (§7.5), so we
		// neither commit nor discard those.
		stores = append(stores, "candidate")
	case !s.has(writableRunning):
		return &Refusal{Err: errors.New("the router has neither a candidate nor a writable running config")}
	}
	for _, store := range stores {
		if _, err := s.call(ctx, "lock", target(store)); err != nil {
			return err
		}
	}
	var onError *xmltree.Element
	if s.has(rollbackOnError) {
		onError = xmltree.Leaf("error-option", "rollback-on-error")
	}
	_, err := s.call(ctx, "edit-config", target(stores[len(stores)-1]), onError, config)
	if s.has(candidate) {
		if err == nil {
			_, err = s.call(ctx, "commit")
		}
		if err != nil {
			_, _ = s.call(ctx, "discard-changes") // Losing the lock discards them too (§8.3.5.2).
		}
	}
	for _, store := range slices.Backward(stores) {
		_, unlockErr := s.call(ctx, "unlock", target(store))
		err = cmp.Or(err, unlockErr)
	}
	return err
}

func target(store string) *xmltree.Element { return xmltree.New("target", xmltree.New(store)) }

// named returns the children of an element, which may be nil, that have a name.
func named(e *xmltree.Element, name string) []*xmltree.Element {
	if e == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(e.Children), func(child *xmltree.Element) bool { return child.Name != name })
}
