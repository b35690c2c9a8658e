package netconf

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/host/connlimit"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/text/printable"
)

const (
	// maxConnections is more than can have a session, so a newcomer always finds one without.
	maxConnections = 128
	// maxChannels is how many sessions one connection may carry at a time.
	maxChannels = 8
	// loginTimeout leaves a person the time to type a password.
	loginTimeout = 30 * time.Second
	// recheck is how soon an idle connection learns that its user has been removed.
	recheck = time.Second
)

// connectionsInUse is how many of a group's connections may have a session.
var connectionsInUse = budget.Sizes{budget.Readers: 32, budget.Admins: 32}

// listen returns when every connection has ended.
func (s *server) listen(ctx context.Context, l net.Listener) error {
	hostKey, err := pki.HostKey(s.StateDir)
	if err != nil {
		return err
	}
	s.Log.Info("NETCONF started", "address", l.Addr().String(), "host-key", ssh.FingerprintSHA256(hostKey.PublicKey()))
	var connections sync.WaitGroup
	defer connections.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { l.Close() })

	for l := connlimit.Listen(l, maxConnections); ; {
		conn, err := l.Accept()
		switch {
		case ctx.Err() != nil && err != nil:
			return nil
		case errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE):
			time.Sleep(100 * time.Millisecond)
			continue
		case err != nil:
			return err
		}
		connections.Go(func() { s.serveConnection(ctx, conn, hostKey) })
	}
}

func (s *server) serveConnection(ctx context.Context, conn net.Conn, hostKey ssh.Signer) {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	context.AfterFunc(ctx, func() { conn.Close() })

	config := s.authentication(pki.WithClientAddr(ctx, conn.RemoteAddr().String()))
	config.AddHostKey(hostKey)
	// Only a session that has said hello lifts the deadline.
	_ = conn.SetDeadline(time.Now().Add(loginTimeout))
	client, channels, requests, err := ssh.NewServerConn(conn, config)
	if err != nil {
		if _, refused := errors.AsType[*ssh.ServerAuthError](err); refused {
			s.Log.Warn("refused a NETCONF login", "from", conn.RemoteAddr().String(), "error", err)
		}
		return
	}
	go ssh.DiscardRequests(requests)
	if !s.Insecure {
		sessions.Go(func() { cancel(pki.UsersOf(s.StateDir).Await(ctx, loginOf(client), recheck)) })
	}

	slots := make(chan struct{}, maxChannels)
	for offer := range channels {
		switch {
		case offer.ChannelType() != "session":
			_ = offer.Reject(ssh.UnknownChannelType, "only NETCONF is served")
		case len(slots) == maxChannels:
			_ = offer.Reject(ssh.ResourceShortage, "too many sessions on one connection")
		default:
			release, err := s.admitSession(conn, loginOf(client).Peer)
			if err != nil {
				_ = offer.Reject(ssh.ResourceShortage, err.Error())
				continue
			}
			slots <- struct{}{}
			sessions.Go(func() {
				defer release()
				s.serveChannel(ctx, conn, client, offer)
				<-slots
			})
		}
	}
}

// admitSession takes what a session holds, and keeps its connection from being closed for another.
func (s *server) admitSession(conn net.Conn, user pki.Peer) (release func(), err error) {
	unhold, err := connlimit.Of(conn.LocalAddr()).Hold(func() (func(), error) { return s.connections.Take(user) })
	if err != nil {
		return nil, err
	}
	memory := s.Budget.Claim(user)
	if err := memory.Take(sessionCost); err != nil {
		unhold()
		return nil, err
	}
	return func() {
		memory.Release()
		unhold()
	}, nil
}

func (s *server) serveChannel(ctx context.Context, conn net.Conn, client *ssh.ServerConn, offer ssh.NewChannel) {
	channel, requests, err := offer.Accept()
	if err != nil {
		return
	}
	defer channel.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for request := range requests {
		var subsystem struct{ Name string }
		wanted := request.Type == "subsystem" && ssh.Unmarshal(request.Payload, &subsystem) == nil && subsystem.Name == "netconf"
		if request.Reply(wanted, nil) != nil || !wanted {
			continue
		}
		go func() {
			ssh.DiscardRequests(requests)
			cancel() // The client has closed the channel.
		}()
		program := &subsystemChannel{Channel: channel}
		s.serveSession(ctx, conn, program, loginOf(client))
		program.Close()
		return
	}
}

// subsystemChannel sends an exit status before it closes, whoever closes it.
// Without one, OpenSSH reports a failure.
type subsystemChannel struct {
	ssh.Channel
	exit sync.Once
}

// fail gives the reason for an end that no <rpc-error> can explain, as a program would.
func (c *subsystemChannel) fail(reason error) {
	_, _ = fmt.Fprintf(c.Stderr(), "pathpulse: %s\n", printable.Text(reason.Error()))
	c.exitWith(1)
}

func (c *subsystemChannel) exitWith(status uint32) {
	c.exit.Do(func() { _, _ = c.SendRequest("exit-status", false, ssh.Marshal(struct{ Status uint32 }{status})) })
}

func (c *subsystemChannel) Close() error {
	c.exitWith(0)
	return c.Channel.Close()
}
