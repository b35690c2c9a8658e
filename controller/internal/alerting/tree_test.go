package alerting

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestTheTotalsFollowTheList(t *testing.T) {
	var heard *yangtree.Node // as a subscriber has it
	tree := NewTree(func(at yangtree.Path, before, after *yangtree.Node) {
		var err error
		if heard, err = yangtree.Apply(heard, yangtree.DiffAt(at, before, after)); err != nil {
			t.Fatal(err)
		}
	}, slog.New(slog.NewTextHandler(t.Output(), nil)))
	heard = tree.State()
	expect := func(want string) {
		t.Helper()
		alarms := tree.State().Child("alarms")
		got := []string{alarms.Child("alarm-list").Child("number-of-alarms").Value()}
		for a := range alarms.Child("alarm-list").Child("alarm").Entries() {
			got = append(got, a.Child("resource").Value())
		}
		for row := range alarms.Child("summary").Child("alarm-summary").Entries() {
			got = append(got, row.Child("severity").Value()+":"+row.Child("not-cleared").Value()+"+"+row.Child("cleared").Value()+"="+row.Child("total").Value())
		}
		if strings.Join(got, " ") != want || !yangtree.Equal(heard, tree.State()) {
			t.Errorf("got %s, want %s; a subscriber has %s", got, want, heard.JSON(false))
		}
	}
	now := time.Now()
	expect("0 critical:0+0=0 major:0+0=0 minor:0+0=0")
	tree.UpdateAlarm(bus.Incident{ID: "B1", Kind: "path"}, now)
	tree.UpdateAlarm(bus.Incident{ID: "B2", Kind: "link", SilencedBy: []string{"p1"}}, now)
	expect("1 B1 critical:0+0=0 major:1+0=1 minor:0+0=0")
	tree.UpdateAlarm(bus.Incident{ID: "B1", Kind: "link"}, now)
	tree.UpdateAlarm(bus.Incident{ID: "B1", Kind: "link", Closed: now}, now)
	tree.ResumeAlarm(bus.Incident{ID: "A1", Kind: "link", Opened: now}, alarm.Alarm{})
	tree.ResumeAlarm(bus.Incident{ID: "A2", Kind: "link", SilencedBy: []string{"p1"}}, alarm.Alarm{})
	expect("2 A1 B1 critical:1+1=2 major:0+0=0 minor:0+0=0")
	tree.RemoveAlarm("B1", now)
	tree.RemoveAlarm("B2", now)
	tree.SetWebhook("noc", &webhook.Status{Pending: 1})
	expect("1 A1 critical:1+0=1 major:0+0=0 minor:0+0=0")
	if tree.SetWebhook("noc", nil); tree.State().Child("network") != nil {
		t.Errorf("a removed webhook leaves %s", tree.State().JSON(false))
	}
}
