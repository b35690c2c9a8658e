package reverse

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

var (
	codes     = lspping.CodePoints{Labels: 31740, Segments: 31741}
	preferred = pathTo("192.0.2.1/32")
	second    = pathTo("192.0.2.11/32")
)

func pathTo(prefix string) lspping.Path {
	return lspping.Path{FECs: []lspping.FEC{lspping.LDP{Prefix: netip.MustParsePrefix(prefix)}}}
}

func want[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// ingress is a machine and its session.
type ingress struct {
	Machine
	s Session
}

func newIngress(config Config) *ingress {
	return &ingress{New(config), Session{Discriminator: 7, State: bfd.Down, NextSequence: 1, Codes: codes}}
}

func (i *ingress) send(complete func(*lspping.Message, Session)) *lspping.Message {
	request := &lspping.Message{Header: lspping.Header{Sequence: i.s.NextSequence}}
	complete(request, i.s)
	i.s.NextSequence++
	return request
}

func answer(request *lspping.Message, code lspping.ReturnCode) *lspping.Message {
	reply := &lspping.Message{Header: request.Header}
	reply.Code = code
	return reply
}

func along(path lspping.Path, reply *lspping.Message) *lspping.Message {
	reply.ReplyPath = &lspping.ReplyPath{Code: lspping.PathUsed, Path: path.SubTLVs(codes)}
	return reply
}

func TestAPathThatIsNotFoundGivesWayToTheNextUntilATrialSucceeds(t *testing.T) {
	i := newIngress(Config{Paths: []lspping.Path{preferred, second}})
	request := i.send(i.Complete)
	want(t, "first request", request.Reverse, preferred.SubTLVs(codes))
	want(t, "not found", i.Reply(answer(request, lspping.ReverseNotFound), i.s), Outcome{Again: true})
	request = i.send(i.Complete)
	want(t, "second request", request.Reverse, second.SubTLVs(codes))
	want(t, "accepted", i.Reply(answer(request, lspping.Egress), i.s), Outcome{FellBack: &second})

	i.s.State, i.s.Labelled = bfd.Up, true
	want(t, "wants a trial", i.WantsTrial(), true)
	trial := i.send(i.CompleteTrial)
	want(t, "the trial leaves the egress's path alone", trial.Discriminator, 0)
	reply := along(preferred, answer(trial, lspping.Egress))
	want(t, "is the trial's reply", i.IsTrialReply(reply), true)
	want(t, "goes back", i.TrialReply(reply, i.s), true)
	want(t, "next request", i.send(i.Complete).Reverse, preferred.SubTLVs(codes))
}

func TestAnEgressThatDoesNotKnowTheTLVKeepsTheSessionDownUnlessItMayRoute(t *testing.T) {
	for _, fallback := range []bool{false, true} {
		i := newIngress(Config{Paths: []lspping.Path{preferred}, RoutedFallback: fallback})
		want(t, "outcome", i.Reply(answer(i.send(i.Complete), lspping.NotUnderstood), i.s), Outcome{Again: fallback})
		want(t, "status", i.Describe(i.s).Status, bus.ReverseUnsupported)
		want(t, "kept down", i.KeepsDown(i.s), !fallback)
		want(t, "leaves the TLV out", i.send(i.Complete).Reverse == nil, fallback)
	}
}

func TestAPathIsWithdrawnUntilTheEgressAnswersThat(t *testing.T) {
	i := newIngress(Config{Paths: []lspping.Path{preferred}})
	i.s.State = bfd.Up
	earlier := i.send(i.Complete)
	want(t, "same config", i.Configure(Config{Paths: []lspping.Path{preferred}}, i.s), false)
	want(t, "no paths", i.Configure(Config{}, i.s), true)
	want(t, "reply to an earlier request", i.Reply(answer(earlier, lspping.Egress), i.s), Outcome{Again: true})

	request := i.send(i.Complete)
	want(t, "empty TLV", request.Reverse, lspping.SubTLVs{})
	want(t, "discriminator", request.Discriminator, 7)
	i.Reply(answer(request, lspping.Egress), i.s)
	want(t, "unsettled", i.Unsettled(), false)
}

func TestAReplyAlongAnotherFECIsAMismatch(t *testing.T) {
	i := newIngress(Config{Paths: []lspping.Path{preferred}})
	i.s.State, i.s.Labelled = bfd.Up, true
	want(t, "as asked", i.Reply(along(preferred, answer(i.send(i.Complete), lspping.Egress)), i.s), Outcome{CameAs: preferred.FECs[0]})
	want(t, "status", i.Describe(i.s).Status, bus.ReverseInUse)
	i.Reply(along(second, answer(i.send(i.Complete), lspping.Egress)), i.s)
	want(t, "status", i.Describe(i.s).Status, bus.ReverseMismatch)
}

func TestAnAdoptedSessionAsksForThePathThatItHad(t *testing.T) {
	for place, path := range []lspping.Path{preferred, preferred, second, preferred} {
		i := newIngress(Config{Paths: []lspping.Path{preferred, second}})
		i.Resume(place)
		want(t, "request", i.send(i.Complete).Reverse, path.SubTLVs(codes))
	}
}
