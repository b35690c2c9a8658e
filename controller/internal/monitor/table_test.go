package monitor_test

import (
	"maps"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestStateIsTheSameHoweverItIsRead(t *testing.T) {
	s := steady(t)
	s.monitor.State(nil)
	s.cut("p1-p2")
	s.wait(1 * sec)
	followed := s.monitor.State(nil)
	for _, text := range []string{
		"/sessions/session[node=pe1][kind=lsp-ingress][name=pe1-pe3]", "/sessions/session[node=pe1]/state", "/sessions/session[node=*][name=pe1-pe3]",
		"/network/lsps[name=pe1-pe3]/state", "/network/lsps[name=*]", "/*/lsps[name=pe1-pe3]", "/.../status",
	} {
		at := yangtree.MustPath(text)
		selected := func(root *yangtree.Node) map[string]string {
			found := map[string]string{}
			for path, n := range root.Select(at) {
				found[path.String()] = string(n.JSON(false))
			}
			return found
		}
		if got, want := selected(s.monitor.State(at)), selected(s.mirror); len(got) == 0 || !maps.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}

	sessions := func(root *yangtree.Node) *yangtree.Node { return root.Child("sessions").Child("session") }
	if s.wait(1 * sec); sessions(s.monitor.State(nil)) != sessions(followed) {
		t.Error("nothing has changed, and the sessions were rendered again")
	}
	s.heal("p1-p2")
	s.wait(10 * sec)
	followed = s.monitor.State(nil)
	if s.wait(65 * sec); sessions(s.monitor.State(nil)) == sessions(followed) || !yangtree.Equal(sessions(s.monitor.State(nil)), sessions(followed)) {
		t.Error("a rendering that nobody read was kept, or a new one differs")
	}
}

func TestSamplesCountWhatIsShown(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.kill("pe4")
	s.wait(5 * sec)
	s.amend("pe1-pe3", func(in *bus.Session) { in.PacketPath = bus.Kernel })
	count := func(into map[string]int, root *yangtree.Node, times int) {
		for end := range root.Child("sessions").Child("session").Entries() {
			into[end.Child("kind").Value()+" "+end.Child("state").Value()+" "+end.Child("reason").Value()] += times
			into["on "+end.Child("packet-path").Value()] += times
		}
		for lsp := range root.Child("network").Child("lsps").Entries() {
			into[lsp.Child("state").Child("status").Value()] += times
		}
	}
	got, want := map[string]int{}, map[string]int{}
	count(want, s.monitor.State(nil), 1)
	for root, times := range s.monitor.Samples("/sessions/session") {
		count(got, root, times)
	}
	for root, times := range s.monitor.Samples("/network/lsps") {
		count(got, root, times)
	}
	if len(want) < 5 || want["on kernel"] != 1 || !maps.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}
