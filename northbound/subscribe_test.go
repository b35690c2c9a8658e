package northbound_test

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	up   = `{"state": "up"}`
	down = `{"state": "down", "reason": "timeout"}`
	tick = uint64(100 * time.Millisecond)
)

var sessionList = yangtree.MustPath("/sessions/session")

var poll = &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Poll{Poll: &gnmi.Poll{}}}

func onChange(texts ...string) *gnmi.SubscriptionList {
	list := new(gnmi.SubscriptionList)
	for _, p := range paths(texts...) {
		list.Subscription = append(list.Subscription, &gnmi.Subscription{Path: p, Mode: gnmi.SubscriptionMode_ON_CHANGE})
	}
	return list
}

func listOf(s ...*gnmi.Subscription) *gnmi.SubscriptionList {
	return &gnmi.SubscriptionList{Subscription: s}
}

func request(list *gnmi.SubscriptionList) *gnmi.SubscribeRequest {
	return &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}
}

type stream struct {
	gnmi.GNMI_SubscribeClient
	t *testing.T
}

func (f *fixture) subscribe(list *gnmi.SubscriptionList) stream { return f.open(request(list)) }

func (f *fixture) open(requests ...*gnmi.SubscribeRequest) stream {
	f.t.Helper()
	call, err := f.client.Subscribe(f.ctx)
	if err != nil {
		f.t.Fatal(err)
	}
	s := stream{call, f.t}
	for _, req := range requests {
		s.send(req)
	}
	return s
}

func (s stream) send(req *gnmi.SubscribeRequest) {
	s.t.Helper()
	if err := s.Send(req); err != nil {
		s.t.Fatal(err)
	}
}

func (s stream) receive() *gnmi.SubscribeResponse {
	s.t.Helper()
	resp, err := s.Recv()
	if err != nil {
		s.t.Fatal(err)
	}
	return resp
}

func (s stream) next() []string {
	s.t.Helper()
	return lines(s.t, s.receive().GetUpdate())
}

func (s stream) untilSync() (all []string) {
	s.t.Helper()
	for resp := s.receive(); !resp.GetSyncResponse(); resp = s.receive() {
		all = append(all, lines(s.t, resp.GetUpdate())...)
	}
	return all
}

func (s stream) untilEnd() error {
	for {
		if _, err := s.Recv(); err != nil {
			return err
		}
	}
}

func leafOf(name, leaf, value string) string {
	return fmt.Sprintf("%s/%s = %s", session(name), leaf, value)
}

func TestOnceSendsEachLeafOnceAndEnds(t *testing.T) {
	f := start(t)
	for _, encoding := range allEncodings {
		list := onChange("/network/profiles[name=fast]", "/.../interval", "/network/lsps")
		list.Mode, list.Encoding = gnmi.SubscriptionList_ONCE, encoding
		sub := f.subscribe(list)
		wantLines(t, sub.untilSync(), `/network/profiles[name=fast]/name = "fast"`, `/network/profiles[name=fast]/interval = "50ms"`,
			`/network/profiles[name=fast]/multiplier = 3`, `/network/profiles[name=slow]/interval = "2s"`)
		if _, err := sub.Recv(); !errors.Is(err, io.EOF) {
			t.Errorf("after the sync: %v", err)
		}
	}
}

func TestPollSendsThePresentState(t *testing.T) {
	f := start(t)
	f.SetState(session("a"), up)
	list := onChange("/sessions/session/state")
	list.Mode = gnmi.SubscriptionList_POLL
	sub := f.subscribe(list)
	wantLines(t, sub.untilSync(), leafOf("a", "state", `"up"`))
	f.SetState(session("a"), down)
	sub.send(poll)
	wantLines(t, sub.untilSync(), leafOf("a", "state", `"down"`))
	if err := errors.Join(sub.CloseSend(), sub.untilEnd()); !errors.Is(err, io.EOF) {
		t.Errorf("after the client's end: %v", err)
	}
}

func TestUpdatesOnly(t *testing.T) {
	f := start(t)
	f.SetState(session("a"), up)
	subscribe := func(mode gnmi.SubscriptionList_Mode) stream {
		list := listOf(&gnmi.Subscription{Path: path("/sessions/session/state")}) // TARGET_DEFINED
		list.Mode, list.UpdatesOnly = mode, true
		sub := f.subscribe(list)
		wantLines(t, sub.untilSync())
		return sub
	}
	subscribe(gnmi.SubscriptionList_ONCE)
	polled, streamed := subscribe(gnmi.SubscriptionList_POLL), subscribe(gnmi.SubscriptionList_STREAM)
	f.SetState(session("a"), down)
	polled.send(poll)
	wantLines(t, polled.untilSync(), leafOf("a", "state", `"down"`))
	wantLines(t, streamed.next(), leafOf("a", "state", `"down"`))
}

func TestCreateDeleteCreateUnderAWildcard(t *testing.T) {
	f := start(t)
	for _, pattern := range []string{"/sessions/session[node=*][kind=*][name=*]/state", "/sessions/session[node=pe1]/state", "/.../state"} {
		sub := f.subscribe(onChange(pattern))
		if err := sub.CloseSend(); err != nil { // A client with no more to say still listens.
			t.Fatal(err)
		}
		wantLines(t, sub.untilSync())
		for _, state := range []string{up, "", down, up} {
			f.SetState(session("a"), state)
		}
		wantLines(t, sub.next(), leafOf("a", "state", `"up"`))
		wantLines(t, sub.next(), "delete "+session("a").String())
		wantLines(t, sub.next(), leafOf("a", "state", `"down"`))
		last := sub.next()
		wantLines(t, last, leafOf("a", "state", `"up"`))
		wantLines(t, f.getPaths(pattern), last...)
		f.SetState(session("a"), "")
	}
}

func TestSubscriberHearsOnlyItsOwnEntry(t *testing.T) {
	f := start(t)
	sub := f.subscribe(onChange(session("a").Child("state").String()))
	sub.untilSync()
	for _, other := range []string{"b", "*"} {
		f.SetState(session(other), up)
		f.SetState(session(other), "")
	}
	f.SetState(session("a"), up)
	wantLines(t, sub.next(), leafOf("a", "state", `"up"`))
}

func TestCommitIsOneNotification(t *testing.T) {
	f := start(t)
	sub := f.subscribe(onChange("/network"))
	sub.untilSync()
	f.set(&gnmi.SetRequest{Delete: paths("/network/profiles[name=slow]"), Update: updates(withScalar("/network/profiles[name=fast]/multiplier", 4))})
	wantLines(t, sub.next(), "delete /network/profiles[name=slow]", "/network/profiles[name=fast]/multiplier = 4")
}

func TestALeafWatchedByNameGoesBackToItsDefault(t *testing.T) {
	f := start(t)
	const fast = "/network/profiles[name=fast]"
	leaf, whole := f.subscribe(onChange("/network/profiles/interval")), f.subscribe(onChange(fast))
	leaf.untilSync()
	whole.untilSync()
	f.set(&gnmi.SetRequest{Delete: paths(fast + "/interval")})
	wantLines(t, leaf.next(), fast+`/interval = "300ms"`)
	wantLines(t, whole.next(), "delete "+fast+"/interval")
	f.set(&gnmi.SetRequest{Delete: paths(fast)})
	wantLines(t, leaf.next(), "delete "+fast)
}

func TestNoChangeIsCoalesced(t *testing.T) {
	f := start(t)
	f.SetState(session("a"), up)
	sub := f.subscribe(onChange("/sessions"))
	sub.untilSync()
	const flaps = 500
	for range flaps {
		f.SetState(session("a"), down)
		f.SetState(session("a"), up)
	}
	for i := 0; i < flaps && !t.Failed(); i++ {
		wantLines(t, sub.next(), leafOf("a", "reason", `"timeout"`), leafOf("a", "state", `"down"`))
		wantLines(t, sub.next(), "delete "+session("a").Child("reason").String(), leafOf("a", "state", `"up"`))
	}
}

// setSessions quietly replaces all sessions with n that have the given detail.
func (f *fixture) setSessions(n int, detail string) *yangtree.Node {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"node":"pe1","kind":"lsp-ingress","name":"%d","detail":%q}`, i, detail)
	}
	_, list := f.SetStateQuietly(sessionList, "["+strings.Join(entries, ",")+"]")
	return list
}

func TestDefaultClientCanSubscribeToALargeRoot(t *testing.T) {
	f := start(t)
	const sessions, leaves = 5000, 4
	f.setSessions(sessions, strings.Repeat("x", 1000)) // More than the client's 4 MiB.
	sub, total := f.subscribe(onChange("/")), 0
	for resp := sub.receive(); !resp.GetSyncResponse(); resp = sub.receive() {
		all := slices.DeleteFunc(lines(t, resp.GetUpdate()), func(line string) bool { return !strings.HasPrefix(line, "/sessions") })
		if total += len(all); len(all)%leaves != 0 {
			t.Fatal("an entry is split between two notifications")
		}
	}
	if total != sessions*leaves {
		t.Errorf("got %d leaves", total)
	}
}

func TestStalledSubscriberIsToldAndHoldsUpNobody(t *testing.T) {
	f := start(t)
	const sessions = 4000
	before, after := f.setSessions(sessions, "before"), f.setSessions(sessions, "after")
	healthy := f.subscribe(onChange(session("0").Child("detail").String()))
	healthy.untilSync()
	// A fixed window keeps gRPC from soaking up the backlog.
	f.client = gnmi.NewGNMIClient(dial(t, f.Addr, nil, grpc.WithStaticStreamWindowSize(1<<16)))
	stalled := f.subscribe(onChange("/sessions"))
	stalled.untilSync()

	for range datastore.MaxBacklog/sessions + 5 {
		before, after = after, before
		f.Store.Notify(sessionList, before, after)
		wantLines(t, healthy.next(), leafOf("0", "detail", string(after.Entry("pe1", "lsp-ingress", "0").Child("detail").JSON(false))))
	}
	wantStatus(t, stalled.untilEnd(), codes.ResourceExhausted, "subscribe again")
}

func TestSampleSeesCountersAndDeletes(t *testing.T) {
	f := start(t)
	f.SetStateQuietly(session("a"), `{"counters": {"sent": 1}}`)
	sub := f.subscribe(listOf(&gnmi.Subscription{Path: path("/sessions/session/counters"), Mode: gnmi.SubscriptionMode_SAMPLE}))
	first := leafOf("a", "counters/sent", "1")
	wantLines(t, sub.untilSync(), first)
	wantLines(t, sub.next(), first)
	f.SetStateQuietly(session("a"), "")
	got := sub.next()
	for slices.Equal(got, []string{first}) {
		got = sub.next()
	}
	wantLines(t, got, "delete "+session("a").String())
}

func TestSuppressRedundantSendsOnlyWhatChanged(t *testing.T) {
	f := start(t)
	f.SetStateQuietly(session("a"), `{"counters": {"sent": 0, "received": 0}}`)
	list := listOf(&gnmi.Subscription{Path: path("/sessions"), Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: tick, SuppressRedundant: true})
	list.UpdatesOnly = true
	sub := f.subscribe(list)
	wantLines(t, sub.untilSync())
	for _, sent := range []string{"1", "2"} {
		f.SetStateQuietly(session("a").Child("counters").Child("sent"), sent)
		wantLines(t, sub.next(), leafOf("a", "counters/sent", sent))
	}
}

func TestHeartbeatRepeatsWhatHasNotChanged(t *testing.T) {
	f := start(t)
	f.SetState(session("a"), up)
	for _, mode := range []gnmi.SubscriptionMode{gnmi.SubscriptionMode_ON_CHANGE, gnmi.SubscriptionMode_SAMPLE} {
		sub := f.subscribe(listOf(&gnmi.Subscription{Path: path("/sessions/session/state"), Mode: mode, SuppressRedundant: true, HeartbeatInterval: tick}))
		initial := sub.untilSync()
		wantLines(t, initial, leafOf("a", "state", `"up"`))
		wantLines(t, sub.next(), initial...)
	}
}

func TestSubscribeRefusals(t *testing.T) {
	f := start(t)
	root := onChange("/").GetSubscription()
	for text, c := range map[string]struct {
		sub  stream
		code codes.Code
	}{
		"no subscription yet":     {f.open(poll), codes.InvalidArgument},
		"has no subscriptions":    {f.subscribe(onChange()), codes.InvalidArgument},
		"cannot be changed":       {f.open(request(onChange("/")), request(onChange("/"))), codes.InvalidArgument},
		"only a POLL":             {f.open(request(onChange("/")), poll), codes.InvalidArgument},
		"is not known here":       {f.subscribe(onChange("/interfaces")), codes.Unimplemented},
		"encoding BYTES":          {f.subscribe(&gnmi.SubscriptionList{Subscription: root, Encoding: gnmi.Encoding_BYTES}), codes.Unimplemented},
		"QoS":                     {f.subscribe(&gnmi.SubscriptionList{Subscription: root, Qos: &gnmi.QOSMarking{Marking: 20}}), codes.Unimplemented},
		"mode 9":                  {f.subscribe(&gnmi.SubscriptionList{Subscription: root, Mode: 9}), codes.InvalidArgument},
		"subscription mode 9":     {f.subscribe(listOf(&gnmi.Subscription{Mode: 9})), codes.InvalidArgument},
		"needs the mode SAMPLE":   {f.subscribe(listOf(&gnmi.Subscription{SampleInterval: tick})), codes.InvalidArgument},
		"sample interval of 10ns": {f.subscribe(listOf(&gnmi.Subscription{Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: 10})), codes.InvalidArgument},
		"heartbeat interval":      {f.subscribe(listOf(&gnmi.Subscription{HeartbeatInterval: 10})), codes.InvalidArgument},
	} {
		wantStatus(t, c.sub.untilEnd(), c.code, text)
	}
}

func TestAnIntervalBelowTheLeastIsRefused(t *testing.T) {
	const least = 100 * time.Millisecond
	f := start(t)
	for _, interval := range []time.Duration{least - 1, least / 10} {
		for what, sub := range map[string]*gnmi.Subscription{
			"sample":    {Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: uint64(interval)},
			"heartbeat": {HeartbeatInterval: uint64(interval)},
		} {
			wantStatus(t, f.subscribe(listOf(sub)).untilEnd(), codes.InvalidArgument, fmt.Sprintf("%s interval of %v is too short: the least is %v", what, interval, least))
		}
	}
}

func TestStoppingEndsSubscriptionsAndFreesTheirWatches(t *testing.T) {
	f := start(t)
	sub := f.subscribe(onChange("/"))
	sub.untilSync()
	f.Stop()
	wantStatus(t, sub.untilEnd(), codes.Unavailable, "")
	if f.Store.Watched() {
		t.Error("the store is still watched")
	}
}
