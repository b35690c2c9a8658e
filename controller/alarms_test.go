package controller

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestASubscriberHearsAnAlarmRaisedAndCleared(t *testing.T) {
	s := newSite(t)
	var heard atomic.Pointer[yangtree.Node]
	background(t, func(ctx context.Context) error {
		err := s.client.Subscribe(ctx, []yangtree.Path{yangtree.MustPath("/alarms")}, func(root *yangtree.Node, _ []yangtree.Edit, synced bool) error {
			if synced {
				heard.Store(root)
			}
			return nil
		})
		if ctx.Err() == nil {
			return err
		}
		return nil
	})
	eventually(t, "the inventory", func() bool { return heard.Load().Child("alarms").Child("alarm-inventory") != nil })
	var id string
	await := func(want string) {
		t.Helper()
		eventually(t, want, func() bool {
			for a := range heard.Load().Child("alarms").Child("alarm-list").Child("alarm").Entries() {
				if fmt.Sprint(a.Child("perceived-severity").Value(), " ", a.Child("is-cleared").Value()) == want {
					id = a.Child("resource").Value()
					return true
				}
			}
			return false
		})
	}
	s.pe2.set(bus.Down, bus.Timeout)
	s.pe1.set(bus.Down, bus.PeerDown)
	await("critical false")
	s.await("/network/incidents[id="+id+"]/status", "open")
	s.pe2.set(bus.Up, "")
	s.pe1.set(bus.Up, "")
	await("critical true")
	for _, at := range []yangtree.Path{alarm.Path(id), yangtree.MustPath("/alarms/alarm-list/alarm[resource=" + id + "]")} {
		if root := must(s.client.Get(t.Context(), at, yangtree.All)); root.At(alarm.Path(id)).Child("alarm-text") == nil {
			t.Errorf("a Get of %v gives %s", at, root.JSON(false))
		}
	}
}
