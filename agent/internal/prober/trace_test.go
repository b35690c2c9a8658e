package prober

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func routerAt(n int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}) }

func towards(n int) lspping.Mapping {
	return lspping.Mapping{MTU: uint16(1500 - n), Interface: lspping.Interface{Router: routerAt(n), Link: routerAt(n)}, Labels: mpls.Stack{mpls.Label(100 + n)}}
}

// row is a line to an LSP through routers of several ages. Router n is n hops away, and the last is the egress.
type row struct {
	// routers has a word for each: "both" knows either mapping, "new" and "old" refuse the other,
	// and "mute" answers nothing. The rest know the old one, and differ in what they do with the new.
	routers []string
	// lose picks the requests that never arrive, by their number.
	lose    map[uint32]bool
	replies chan Reply
	// asked has a word for each request: its TTL, and d or o for its mapping.
	asked []string
}

func newRow(routers string) *row {
	return &row{routers: strings.Fields(routers), replies: make(chan Reply, batch)}
}

func (r *row) Replies() <-chan Reply { return r.replies }

func (r *row) Send(_ context.Context, w frame.Wrapping, sent *lspping.Message) (time.Time, error) {
	m, err := lspping.Parse(sent.Append(nil))
	if err != nil {
		return time.Time{}, err
	}
	ttl, asked := int(mpls.ReadEntry([]byte(w.Lead)).TTL), m.Mappings[0]
	r.asked = append(r.asked, fmt.Sprint(ttl, map[bool]string{false: "d", true: "o"}[asked.Old]))
	if validates := m.Flags&lspping.ValidateFEC != 0; validates == asked.Router.IsMulticast() { // RFC 8029 §4.8
		return time.Time{}, fmt.Errorf("the flags are %#x with the mapping %+v", m.Flags, asked)
	}
	n := min(ttl, len(r.routers))
	reply := &lspping.Message{Header: m.Header}
	reply.Type, reply.Code, reply.Subcode = lspping.Reply, lspping.LabelSwitched, 1

	switch kind := r.routers[n-1]; {
	case r.lose[m.Sequence], kind == "mute", kind == "drops" && !asked.Old:
		return time.Now(), nil
	case kind == "new" && asked.Old, kind == "old" && !asked.Old:
		reply.Code = lspping.NotUnderstood
	case kind == "balks" && !asked.Old:
		reply.Code = lspping.Malformed
	case kind == "skips" && !asked.Old && n < len(r.routers):
	case !asked.Router.IsMulticast() && (asked.Interface != towards(n).Interface || asked.Labels[0] != towards(n).Labels[0]):
		reply.Code = lspping.DownstreamMismatch
	case n == len(r.routers):
		reply.Code = lspping.Egress
	default:
		reply.Mappings = []lspping.Mapping{towards(n + 1)}
		reply.Mappings[0].Old = asked.Old
	}
	r.replies <- Reply{Message: reply, From: routerAt(n), At: time.Now()}
	return time.Now(), nil
}

func (r *row) prober() *Prober {
	return New(r, Target{
		FECs: []lspping.FEC{lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.99/32")}}, Source: routerAt(99), Destination: netip.MustParseAddr("127.0.0.1"),
		Branches: []Branch{{Push: frame.Push{Labels: towards(1).Labels}, Mapping: towards(1)}},
	})
}

// traceOf writes each answer as ROUTER:CODE, with a > for each next hop. One that is lost has a * for its code.
func traceOf(t *testing.T, p *Prober) string {
	t.Helper()
	var words []string
	err := p.Run(t.Context(), &probe.Request{Trace: true, MaxTTL: 30, Timeout: time.Second}, func(e probe.Event) error {
		for _, a := range e.Answers() {
			word := fmt.Sprintf("%d:%d%s", a.From.As16()[15], a.ReturnCode, strings.Repeat(">", len(a.Downstreams)))
			if a.Lost {
				word = strings.TrimPrefix(fmt.Sprintf("%d*", a.From.As16()[15]), "0")
			}
			words = append(words, word)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return strings.Join(words, " ")
}

func TestRFC4379_3_3_EachHopIsAskedWithTheMappingThatItKnows(t *testing.T) {
	for _, c := range []struct {
		routers     string
		lose        uint32
		want, asked string
	}{
		{"both new both", 0, "1:8> 2:8> 3:3", "1d 2d 3d"},
		{"old old", 0, "1:8> 2:3", "1d 1o 2d 2o"},
		{"new old new old", 0, "1:8> 2:8> 3:8> 4:3", "1d 2d 2o 3d 4d 4o"},
		{"balks skips drops new", 0, "1:8> 2:8> 3:8> 4:3", "1d 1o 2d 2o 3d 3o 4d"},
		{"mute old new", 0, "* 2:8> 3:3", "1d 1o 2d 2o 3d"},
		{"new new", 1, "1:8> 2:3", "1d 1o 1d 2d"},
		{"old new", 2, "1:8> 2:3", "1d 1o 1o 2d"},
		{"skips new", 2, "1:8 2:3", "1d 1o 2d"},
		{"old mute", 0, "1:8> * * *", "1d 1o 2d 2o 3d 4d"},
	} {
		synctest.Test(t, func(t *testing.T) {
			line := newRow(c.routers)
			line.lose = map[uint32]bool{c.lose: true}
			if got, asked := traceOf(t, line.prober()), strings.Join(line.asked, " "); got != c.want || asked != c.asked {
				t.Errorf("%s, without request %d: got %s by %s, want %s by %s", c.routers, c.lose, got, asked, c.want, c.asked)
			}
		})
	}
}

func TestASearchAndASizeTrialGetPastOldRouters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		found, err := newRow("new old skips old").prober().Search(t.Context(), false, 1)
		if err != nil || len(found) != batch {
			t.Fatalf("%d flows, %v", len(found), err)
		}
		for _, f := range found {
			if !f.Whole || len(f.Route) != 4 {
				t.Fatalf("a flow takes %v", f.Route)
			}
		}
		// The last link is the narrowest, and only the old mapping tells of it.
		room, complete, err := newRow("new old skips old").prober().Room(t.Context())
		if want := int(towards(4).MTU) - mpls.EntrySize; room != want || !complete || err != nil {
			t.Errorf("got %d, %v, %v; want %d", room, complete, err, want)
		}
	})
}
