// Package peers is what the controllers of a cluster tell each other besides what
// they store: who is there, and how the leader is getting on with each router.
// Any message may be lost, so all are repeated.
package peers

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	presenceSubject = "pathpulse.store.presence"
	beat            = time.Second
	// forgetAfter is how long a controller that is not heard stays listed.
	forgetAfter = 24 * time.Hour
)

// Role is named as in the pathpulse-network module.
type Role string

// The roles.
const (
	Leader  Role = "leader"
	Standby Role = "standby"
	Unheard Role = "unheard"
	Revoked Role = "revoked"
)

// Presence is what a controller says of itself.
type Presence struct {
	Role     Role   `json:"role"`
	Revision uint64 `json:"revision"`
	// Reserved is why it keeps commits out, if it does.
	Reserved string `json:"reserved,omitzero"`

	Certificates Certificates `json:"certificates,omitzero"`
}

// TakesPart reports whether the controller is heard, and is not revoked.
func (p Presence) TakesPart() bool { return p.Role != Unheard && p.Role != Revoked }

type announcement struct {
	Name string `json:"name"`
	// Run differs each time that the controller starts.
	Run string `json:"run"`
	Presence
}

type peer struct {
	announcement
	heard time.Time
}

// Config configures a Group. Its functions must not block.
type Config struct {
	Conn *nats.Conn
	Name string
	// Identity tells which of the others are revoked. It is nil without TLS.
	Identity *pki.Identity
	// Notify is told of each change to the State, in order.
	Notify func(at yangtree.Path, before, after *yangtree.Node)
	// Ahead is called when another controller has a later revision.
	Ahead func()
	// Synced is told of the leader's reports on routers.
	Synced func(node string, s syncstate.Status)
	Log    *slog.Logger
}

// Group is safe for concurrent use.
type Group struct {
	config   Config
	complain rate.Sometimes
	// newcomer says that a controller lacks the reports.
	newcomer chan struct{}
	root     atomic.Pointer[yangtree.Node]

	// listening is set by Run. Until then nothing is said, since the others answer a newcomer only once.
	listening atomic.Bool

	mu      sync.Mutex
	self    announcement
	peers   map[string]peer
	reports map[string]report
}

// New returns a group that hears nobody until it runs.
func New(c Config) *Group {
	g := &Group{
		config: c, complain: rate.Sometimes{Interval: time.Minute}, newcomer: make(chan struct{}, 1),
		self:  announcement{Name: c.Name, Run: rand.Text(), Presence: Presence{Role: Standby}},
		peers: map[string]peer{}, reports: map[string]report{},
	}
	g.root.Store(schema.Network().Empty())
	g.show(c.Name, &g.self.Presence)
	return g
}

// Run speaks and listens until ctx ends.
func (g *Group) Run(ctx context.Context) error {
	for subject, hear := range map[string]nats.MsgHandler{presenceSubject: decoded(g.hear), reportSubject: decoded(g.hearReport)} {
		subscription, err := g.config.Conn.Subscribe(subject, hear)
		if err != nil {
			return fmt.Errorf("listening for other controllers: %w", err)
		}
		defer func() { _ = subscription.Unsubscribe() }() // It fails only if the connection is gone already.
	}
	g.listening.Store(true)
	for beats, repeats := time.Tick(beat), time.Tick(repeatReports); ; {
		g.Update(func(*Presence) {})
		select {
		case <-ctx.Done():
			g.Update(func(p *Presence) { p.Role, p.Reserved = Unheard, "" })
			return nil
		case <-beats:
			g.expire()
			g.Update(g.markOwnRevocation)
		case <-repeats:
			g.repeatReports()
		case <-g.newcomer:
			g.repeatReports()
		}
	}
}

func decoded[T any](take func(T)) nats.MsgHandler {
	return func(m *nats.Msg) {
		if v := new(T); json.Unmarshal(m.Data, v) == nil {
			take(*v)
		}
	}
}

func (g *Group) send(subject string, v any) {
	if !g.listening.Load() {
		return
	}
	if data, err := json.Marshal(v); err == nil {
		_ = g.config.Conn.Publish(subject, data)
	}
}

// Update changes what this controller says of itself, and says it.
func (g *Group) Update(change func(*Presence)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	before := g.self.Presence
	if change(&g.self.Presence); g.self.Presence != before {
		g.show(g.self.Name, &g.self.Presence)
	}
	if g.self.Role != before.Role {
		clear(g.reports)
	}
	g.send(presenceSubject, g.self)
}

// SetRole tells the others whether this controller leads.
func (g *Group) SetRole(role Role) {
	g.Update(func(p *Presence) { p.Role = role })
}

func (g *Group) hear(a announcement) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if a.Name == g.self.Name {
		if a.Run != g.self.Run {
			g.complain.Do(func() { g.config.Log.Warn("another controller has our name; give each its own", "name", a.Name) })
		}
		return
	}
	if g.isRevoked(a.Presence) {
		a.Role, a.Reserved = Revoked, ""
	}
	before := g.peers[a.Name]
	if g.peers[a.Name] = (peer{a, time.Now()}); a.Presence != before.Presence {
		g.show(a.Name, &a.Presence)
	}
	if a.Revision > g.self.Revision {
		g.config.Ahead()
	}
	if a.Run != before.Run || a.Role != before.Role {
		select {
		case g.newcomer <- struct{}{}:
		default:
		}
	}
}

func (g *Group) expire() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for name, p := range g.peers {
		switch silence := time.Since(p.heard); {
		case silence >= forgetAfter:
			delete(g.peers, name)
			g.show(name, nil)
		case p.Role != Revoked && g.isRevoked(p.Presence):
			p.Role, p.Reserved = Revoked, ""
			g.peers[name] = p
			g.show(name, &p.Presence)
		case silence >= bus.SilentAfter && p.TakesPart():
			p.Role, p.Reserved = Unheard, ""
			g.peers[name] = p
			g.show(name, &p.Presence)
		}
	}
}

// Reserved returns why another controller keeps commits out, if one does.
func (g *Group) Reserved() string {
	g.mu.Lock()
	defer g.mu.Unlock()
	for name, p := range g.peers {
		if p.Reserved != "" {
			return fmt.Sprintf("on controller %q, %s", name, p.Reserved)
		}
	}
	return ""
}

// SpeaksForAll reports whether it falls to this controller to tell of a lost store. Those that
// hear each other and no leader have the same trouble, and the first by name tells of it.
func (g *Group) SpeaksForAll() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	first := true
	for name, p := range g.peers {
		if p.Role == Leader {
			return true
		}
		first = first && (!p.TakesPart() || name > g.self.Name)
	}
	return first
}
