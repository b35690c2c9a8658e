package readout

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/sessionstate"
)

// rig is a Reader and one agent, in virtual time.
type rig struct {
	*Reader
	t *testing.T

	mu                   sync.Mutex
	blocked, unreachable bool
	delivered            []string
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t}
	r.Reader = New(Config{
		Log: slog.New(slog.DiscardHandler), Blocked: func() bool { return r.blocked },
		Read: func(context.Context, string) ([]bus.Session, error) {
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.unreachable {
				return nil, errors.New("unreachable")
			}
			return nil, nil
		},
		Deliver: func(e bus.Event, current bool) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.delivered = append(r.delivered, fmt.Sprintf("%s %d %t", e.Type, e.Seq, current))
		},
	})
	go r.Run(t.Context())
	r.send(bus.Heartbeat, 1, false)
	r.send(bus.Snapshot, 1, true)
	r.expect("heartbeat 1 false", "snapshot 1 true")
	return r
}

func (r *rig) send(kind bus.Type, seq uint64, current bool) {
	r.Event(bus.Event{Type: kind, Node: "pe1", BootID: "b", Seq: seq}, current)
}

func (r *rig) expect(want ...string) {
	r.t.Helper()
	time.Sleep(2 * time.Second)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.delivered, want) {
		r.t.Fatalf("got %q, want %q", r.delivered, want)
	}
	r.delivered = nil
}

func TestAnAgentIsReadOnlyWhileItsEventsCannotBeStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.send(bus.Heartbeat, 2, true)
		r.expect("heartbeat 2 true")

		r.blocked = true
		r.send(bus.Heartbeat, 3, true)
		r.expect("heartbeat 3 true", "snapshot 3 true")
		for range 3 {
			r.send(bus.Heartbeat, 3, false)
			r.expect("heartbeat 3 true")
		}

		r.blocked = false
		r.send(bus.RoutesChanged, 2, true) // No readout has the tables.
		r.send(bus.Changed, 3, true)
		r.send(bus.Changed, 4, true)
		r.expect("routes 2 true", "changed 4 true")
	})
}

func TestAnAgentWhoseEventsCameBeforeItsFirstHeartbeatIsNotRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.blocked = true
		r.Event(bus.Event{Type: bus.Snapshot, Node: "pe2", BootID: "b", Seq: 3}, false)
		r.Event(bus.Event{Type: bus.Heartbeat, Node: "pe2", BootID: "b", Seq: 3}, true)
		r.expect("snapshot 3 false", "heartbeat 3 true")
	})
}

func TestAnAgentThatCannotBeReadAgainTurnsStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.blocked = true
		r.send(bus.Heartbeat, 2, false)
		r.expect("heartbeat 2 false", "snapshot 2 true")
		r.mu.Lock()
		r.unreachable = true
		r.mu.Unlock()
		r.send(bus.Heartbeat, 3, false)
		r.expect("heartbeat 3 true")
		time.Sleep(time.Second)
		r.send(bus.Heartbeat, 3, false)
		r.expect("heartbeat 3 false")
	})
}

func TestASessionReadsAsItsEventWould(t *testing.T) {
	want := bus.Session{
		Kind: bus.LSPIngress, Name: "east", State: bus.Down, Reason: bus.PeerDown, DownCount: 2, LastChange: time.Unix(1e9, 0).UTC(),
		RemoteDiagnostic: "control-expiry", Authentication: "keyed-sha1", LocalAddress: netip.MustParseAddr("192.0.2.1"),
		Timers: bus.Timers{Multiplier: 3, DetectionTime: 150_000}, Pseudowire: bus.Pseudowire{Bandwidth: 1 << 40, CVType: "raw-status"},
	}
	at := sessionstate.Path("pe1", want.Kind, want.Name)
	entry, err := schema.Router().Encode(at, sessionstate.Model("pe1", want))
	if err != nil {
		t.Fatal(err)
	}
	root, err := schema.Router().Empty().Put(at, entry)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := sessionsOf(root); err != nil || len(got) != 1 || got[0] != want {
		t.Errorf("got %+v, %v", got, err)
	}
}
