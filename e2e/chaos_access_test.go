//go:build linux

package e2e

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// leaver is an admin who is to be dismissed. They have a certificate, and a login under
// another name, so that revoking the one does not remove the other.
type leaver struct {
	name, login string
	id          *pki.Identity

	mu sync.Mutex
	// dismissed is set once both commands have ended, and stored if both said that they hold.
	dismissed, stored bool
	// barred has the entrances that must never admit them again.
	barred map[entrance]bool
}

// entrance is a host's gNMI server, which takes the certificate, or its NETCONF server.
type entrance struct{ host, protocol string }

const overGNMI, overNETCONF = "gNMI", "NETCONF"

// errTurnedAway tells a server's refusal from its absence.
var errTurnedAway = errors.New("turned away")

type leavers struct {
	mu   sync.Mutex
	list []*leaver
}

func (s *leavers) all() []*leaver {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.list)
}

// barStored holds a controller to every dismissal that was stored by now.
func (s *leavers) barStored(controller string) {
	for _, l := range s.all() {
		if _, stored := l.standing(); stored {
			l.bar(entrance{controller, overGNMI})
			l.bar(entrance{controller, overNETCONF})
		}
	}
}

func (l *leaver) standing() (dismissed, stored bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.dismissed, l.stored
}

func (l *leaver) bar(e entrance) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.barred[e] = true
}

func (l *leaver) isBarred(e entrance) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.barred[e]
}

func (c *chaos) entrances(hosts ...string) (all []entrance) {
	for _, host := range hosts {
		all = append(all, entrance{host, overGNMI})
		if slices.Contains(c.controllers, host) {
			all = append(all, entrance{host, overNETCONF})
		}
	}
	return all
}

// handOverAuthority gives the first controller the lab's authority, as a real one has it.
func (c *chaos) handOverAuthority() {
	copied := filepath.Join(c.dir, "ca")
	c.check(os.CopyFS(copied, os.DirFS(filepath.Join(c.home, "lab", "ca"))))
	c.check(os.Rename(copied, pki.AuthorityDir(c.stateDir(c.controllers[0]))))
}

func (c *chaos) sshKey() string { return filepath.Join(c.adminDir, "ssh_key") }

// hire makes a leaver on any controller, and waits until every entrance admits them.
func (c *chaos) hire() *leaver {
	n := len(c.leavers.all()) + 1
	l := &leaver{name: fmt.Sprint("leaver", n), login: fmt.Sprint("login", n), barred: map[entrance]bool{}}
	controller, dir := c.controllers[c.random.IntN(len(c.controllers))], filepath.Join(c.dir, l.name)
	c.run(on(controller, "enrol", "admin", l.name, "--state-dir", c.stateDir(controller), "--out", dir)...)
	c.run(on(controller, "user", "add", "admin", l.login, "--state-dir", c.stateDir(controller), "--ssh-key", c.sshKey()+".pub")...)
	var err error
	l.id, err = pki.Load(dir)
	c.check(err)
	for _, e := range c.entrances(c.servers()...) {
		c.eventually(func() error { return c.enter(c.Context(), l, e) })
	}
	c.leavers.mu.Lock()
	defer c.leavers.mu.Unlock()
	c.leavers.list = append(c.leavers.list, l)
	c.ledger.note("%s is hired on %s", l.name, controller)
	return l
}

// dismiss removes the login and revokes the certificate, and reports whether both are stored.
// What a controller could only save for later must come to hold all the same.
func (c *chaos) dismiss(l *leaver, controller string) (stored bool) {
	const unreachable = 3
	stored = true
	// In this order, an agent that refuses the certificate has heard of the login too.
	for _, args := range [][]string{{"user", "remove", l.login}, {"revoke", "admin", l.name}} {
		r := c.try(on(controller, append(args, "--state-dir", c.stateDir(controller))...)...)
		c.ledger.note("%s on %s: exit status %d: %s", strings.Join(args, " "), controller, r.code, strings.TrimSpace(r.stdout+r.stderr))
		if r.code == unreachable && strings.Contains(r.stderr, "It is saved in") {
			stored = false
		} else if r.code != 0 {
			c.Errorf("%q on %s: exit status %d: %s", args, controller, r.code, r.stderr)
			return false
		}
	}
	l.mu.Lock()
	l.dismissed, l.stored = true, stored
	l.mu.Unlock()
	if stored {
		l.bar(entrance{controller, overGNMI})
		l.bar(entrance{controller, overNETCONF})
	}
	return stored
}

// enter makes a new connection, and returns nil if it is admitted.
func (c *chaos) enter(ctx context.Context, l *leaver, e entrance) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	if e.protocol == overNETCONF {
		return c.logIn(ctx, l.login, e.host)
	}
	client, err := c.dialAs(l, e.host)
	if err != nil {
		return err
	}
	defer client.Close()
	_, err = client.Schema(ctx)
	if err == nil {
		path := ingressSessions
		if slices.Contains(c.controllers, e.host) {
			path = yangtree.MustPath("/network/profiles")
		}
		_, err = client.Get(ctx, path, yangtree.ConfigOnly)
	}
	if status.Code(err) == codes.Unauthenticated || err != nil && strings.Contains(err.Error(), "bad certificate") {
		return errTurnedAway
	}
	return err
}

func (c *chaos) dialAs(l *leaver, host string) (*gnmiclient.Client, error) {
	return gnmiclient.Dial(c.hosts[host].GNMI, l.id.ClientTLS(pki.IsServer), nil)
}

func (c *chaos) logIn(ctx context.Context, login, controller string) error {
	key, err := os.ReadFile(c.sshKey())
	if err != nil {
		return err
	}
	signer, err := ssh.ParsePrivateKey(key)
	if err != nil {
		return err
	}
	addr := c.hosts[controller].NETCONF
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_, _, _, err = ssh.NewClientConn(conn, addr, &ssh.ClientConfig{
		User: login, Auth: []ssh.AuthMethod{ssh.PublicKeys(signer)}, HostKeyCallback: ssh.InsecureIgnoreHostKey(),
	})
	if err != nil && strings.Contains(err.Error(), "unable to authenticate") {
		return errTurnedAway
	}
	return err
}

// knock is enter for one who is dismissed. An entrance that has refused them once is held to that.
func (c *chaos) knock(ctx context.Context, l *leaver, e entrance) error {
	barred := l.isBarred(e)
	_, stored := l.standing()
	err := c.enter(ctx, l, e)
	switch {
	case errors.Is(err, errTurnedAway):
		l.bar(e)
	case err != nil: // It is away.
	case barred:
		c.Errorf("promise 7: at %s, %s admits %s over %s", time.Now().Format(clock), e.host, l.name, e.protocol)
	case stored && e.protocol == overGNMI && slices.Contains(c.controllers, e.host):
		c.commitAs(ctx, l, e.host)
	}
	return err
}

// commitAs tries a controller that has yet to hear of a stored revocation. It must take no commit.
func (c *chaos) commitAs(ctx context.Context, l *leaver, controller string) {
	client, err := c.dialAs(l, controller)
	if err != nil {
		c.Error(err)
		return
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, giveUpAfter)
	defer cancel()
	// Whatever the answer, the ledger notices if it is stored.
	g, _, err := c.ledger.commit(controller+" by "+l.name, func(g generation) (outcome, error) { return refused, setGeneration(ctx, client, g) })
	if err == nil {
		c.Errorf("promise 7: %s took commit %d from %s, who was revoked", controller, g, l.name)
	}
}

// keepKnocking has the latest leavers try a host in turn, until ctx ends.
func (c *chaos) keepKnocking(ctx context.Context, host string) {
	every := time.Second
	if slices.Contains(c.controllers, host) {
		every = pollEvery
	}
	for turn := 0; rest(ctx, every); turn++ {
		if gone := c.latestDismissed(); len(gone) > 0 {
			for _, e := range c.entrances(host) {
				_ = c.knock(ctx, gone[turn%len(gone)], e) // It has judged the answer.
			}
		}
	}
}

// queueAt has the latest leavers wait at a controller that is about to start, so that they
// are among the first whom it answers. What it returns waits until all have their answer.
func (c *chaos) queueAt(controller string) (answered func()) {
	const every = 20 * time.Millisecond
	ctx, cancel := context.WithTimeout(c.Context(), patience)
	var queue sync.WaitGroup
	for _, l := range c.latestDismissed() {
		for _, e := range c.entrances(controller) {
			queue.Go(func() {
				for rest(ctx, every) {
					if err := c.knock(ctx, l, e); err == nil || errors.Is(err, errTurnedAway) {
						return
					}
				}
			})
		}
	}
	c.Cleanup(func() { cancel(); queue.Wait() })
	return queue.Wait
}

func (c *chaos) latestDismissed() []*leaver {
	const latest = 5
	gone := c.dismissed()
	return gone[max(0, len(gone)-latest):]
}

func (c *chaos) dismissed() []*leaver {
	return slices.DeleteFunc(c.leavers.all(), func(l *leaver) bool {
		dismissed, _ := l.standing()
		return !dismissed
	})
}

func (c *chaos) turnsAway(l *leaver, e entrance) error {
	switch err := c.knock(c.Context(), l, e); {
	case errors.Is(err, errTurnedAway):
		return nil
	case err == nil:
		return fmt.Errorf("promise 7: %s still admits %s over %s", e.host, l.name, e.protocol)
	default:
		return fmt.Errorf("%s gives %s no verdict over %s: %w", e.host, l.name, e.protocol, err)
	}
}

// accessSettled wants every dismissal to hold everywhere, and the lab's own user to be unharmed.
func (c *chaos) accessSettled() error {
	for _, l := range c.dismissed() {
		for _, e := range c.entrances(c.servers()...) {
			if l.isBarred(e) {
				continue
			}
			if err := c.turnsAway(l, e); err != nil {
				return err
			}
		}
	}
	ctx, cancel := context.WithTimeout(c.Context(), giveUpAfter)
	defer cancel()
	for _, controller := range c.controllers {
		if err := c.logIn(ctx, "lab-admin", controller); err != nil {
			return fmt.Errorf("the lab's admin at %s: %w", controller, err)
		}
	}
	return nil
}

// checkAllLeavers has everyone who was ever dismissed try every entrance.
func (c *chaos) checkAllLeavers() {
	for _, l := range c.dismissed() {
		for _, e := range c.entrances(c.servers()...) {
			c.eventually(func() error { return c.turnsAway(l, e) })
		}
	}
}
