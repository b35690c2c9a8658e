package cli

import (
	"io"
	"net/netip"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

func TestASessionThatIsUpShowsWhatIsAmiss(t *testing.T) {
	for _, c := range []struct{ kind, state, want string }{
		{"lsp-ingress", `"verification": {"result": "no-reply", "detail": "open port 3503"}`, "no-reply: open port 3503"},
		{"lsp-ingress", `"verification": {"result": "not-understood", "detail": "code 1"}`, "not-understood: code 1"},
		{"lsp-ingress", `"verification": {"result": "verified", "detail": "the kernel does not tell"}`, "verified: the kernel does not tell"},
		{"lsp-ingress", `"verification": {"result": "mismatch", "detail": "label 17 comes from LDP"}`, "misforwarding: label 17 comes from LDP"},
		{"multipoint-head", `"detail": "no buffer space"`, "no buffer space"},
	} {
		server := serve(t, schema.Network())
		server.SetState(sessionAt("pe1", c.kind, "east"), `{"state": "up", `+c.state+`}`)
		if table := pathpulse(t, "show", "sessions").succeeds(); !strings.Contains(table, c.want) {
			t.Errorf("%q is missing from:\n%s", c.want, table)
		}
		page := pathpulse(t, "show", "session", "east").succeeds()
		if strings.Contains(page, "Nothing is amiss") || strings.Contains(page, "refuses its FEC") {
			t.Errorf("%s is explained as:\n%s", c.state, page)
		}
	}
}

func TestAProbeThatNothingAnswersNamesTheFirewall(t *testing.T) {
	lost := &probe.Answer{Sequence: 1, TTL: 1, Lost: true}
	transit := &probe.Answer{Sequence: 1, TTL: 1, From: netip.MustParseAddr("192.0.2.2"), ReturnCode: 8}
	unsent := &probe.Answer{Sequence: 1, TTL: 1, Lost: true, Error: "no buffer space"}
	for name, c := range map[string]struct {
		events []probe.Event
		named  bool
	}{
		"no reply":              {[]probe.Event{{Answer: lost}}, true},
		"no reply on any path":  {[]probe.Event{{Path: &probe.Path{Hops: []*probe.Answer{lost}}}}, true},
		"one router answers":    {[]probe.Event{{Answer: transit}, {Answer: lost}}, false},
		"it could not even ask": {[]probe.Event{{Answer: unsent}}, false},
	} {
		for _, trace := range []bool{false, true} {
			r := &probeReport{trace: trace, text: io.Discard}
			r.add(probe.Event{Start: &probe.Start{}})
			for _, e := range c.events {
				r.add(e)
			}
			if err := r.conclude(); err == nil || strings.Contains(err.Error(), "port 3503") != c.named {
				t.Errorf("%s, trace %t: got %v", name, trace, err)
			}
		}
	}
}

func TestSilenceFromRoutersWithNoAgentIsNotPutOnAFirewall(t *testing.T) {
	r := &probeReport{trace: true, text: io.Discard}
	r.add(probe.Event{Start: &probe.Start{NoAgent: []string{"p", "v"}}})
	r.add(probe.Event{Answer: &probe.Answer{TTL: 1, Lost: true}})
	if err := r.conclude(); err == nil || !strings.Contains(err.Error(), "no agent on p, v") || strings.Contains(err.Error(), "firewall") {
		t.Errorf("got %v", err)
	}
}
