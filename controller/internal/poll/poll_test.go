package poll

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

type device struct {
	away, refusing atomic.Bool
	dials, closes  atomic.Int32
	polls, reports atomic.Int32
}

func (d *device) Poll(context.Context, *yangtree.Node) ([]bus.Session, uint64, error) {
	if d.polls.Add(1); d.away.Load() {
		return nil, 0, errors.New("unreachable")
	}
	if d.refusing.Load() {
		return nil, 0, &southbound.Refusal{Err: errors.New("wrong password")}
	}
	return nil, 0, nil
}

func (d *device) Close() { d.closes.Add(1) }

func TestOnlyAnswersAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var d device
		p := New(Config{
			Dial:   func(Target) (Router, error) { d.dials.Add(1); return &d, nil },
			Report: func(string, []bus.Session, uint64) { d.reports.Add(1) },
			Log:    slog.New(slog.DiscardHandler),
		})
		defer p.Close()
		expect := func(when string, polls, reports, dials, closes int32) {
			time.Sleep(20*time.Second - time.Millisecond)
			synctest.Wait()
			got := [...]int32{d.polls.Swap(0), d.reports.Swap(0), d.dials.Swap(0), d.closes.Swap(0)}
			if want := [...]int32{polls, reports, dials, closes}; got != want {
				t.Errorf("%s: polls, reports, dials and closes are %v, want %v", when, got, want)
			}
		}
		p.Watch(Target{Node: "pe1", Addr: "a"}, nil)
		expect("at first", 20, 20, 1, 0)
		d.away.Store(true)
		p.Watch(Target{Node: "pe1", Addr: "a"}, nil)
		expect("while away", 5, 0, 0, 0)
		d.away.Store(false)
		p.Watch(Target{Node: "pe1", Addr: "b"}, nil)
		expect("at a new address", 20, 20, 1, 1)
		p.Release("pe1")
		expect("once released", 0, 0, 0, 1)
	})
}

func TestARouterThatRefusesTheLoginIsTriedSeldom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var d device
		d.refusing.Store(true)
		p := New(Config{
			Dial:   func(Target) (Router, error) { return &d, nil },
			Report: func(string, []bus.Session, uint64) { d.reports.Add(1) },
			Log:    slog.New(slog.DiscardHandler),
		})
		defer p.Close()
		p.Watch(Target{Node: "pe1", Addr: "a"}, nil)
		time.Sleep(time.Hour)
		logins := d.polls.Load()
		d.refusing.Store(false)
		if time.Sleep(lastRefusedRetry); logins > 36 || d.reports.Load() == 0 {
			t.Errorf("%d logins in an hour, and %d reports once it lets us in", logins, d.reports.Load())
		}
	})
}
