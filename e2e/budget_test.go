//go:build linux

package e2e

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sys/unix"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	manyLSPs, stalledSubscribers = 2000, 500
	// mostResident is what a server may reach. Beyond memoryCap its allocations fail, and it dies.
	mostResident = 300_000_000
	memoryCap    = 512 << 20
)

func TestNoClientTakesAServerDown(t *testing.T) {
	rig.Once(t)
	u := newLoneUser(t)
	var intent strings.Builder
	intent.WriteString("network:\n  nodes: [{name: a}, {name: b}]\n  links: [{name: ab, a: {node: a}, z: {node: b}}]\n" +
		"  profiles: [{name: slow, interval: 3s, multiplier: 10}]\n  lsps:\n")
	for i := range manyLSPs {
		fmt.Fprintf(&intent, "    - {name: lsp%d, from: a, to: b, profile: slow}\n", i)
	}
	u.start("lab", "up", u.write("many.yaml", intent.String())).await("Every session is up.")
	lab := u.status()
	credentialsOf := func(role string) string {
		return lab.Credentials[slices.IndexFunc(lab.Credentials, func(c labCredentials) bool { return c.Role == role })].Dir
	}
	authority, err := pki.LoadAuthority(filepath.Join(u.home, "lab", "ca"))
	u.check(err)
	collectorDir := filepath.Join(u.dir, "collector")
	u.check(authority.Issue(collectorDir, pki.ReadOnly, "collector"))

	servers := []labProcess{lab.Controller, u.node("a")}
	var collectors []gnmi.GNMI_SubscribeClient
	for _, server := range servers {
		u.check(unix.Prlimit(server.PID, unix.RLIMIT_DATA, &unix.Rlimit{Cur: memoryCap, Max: memoryCap}, nil))
		t.Logf("%s: a peak of %d MB before", server.Name, u.peakResident(server)/1e6)
		u.stallSubscribers(server, credentialsOf("read-only"))
		t.Logf("%s: a peak of %d MB with the subscribers", server.Name, u.peakResident(server)/1e6)
		for range 500 {
			idle, err := net.Dial("tcp", server.GNMI)
			u.check(err)
			defer idle.Close()
		}
		u.sendLargestRequests(server, credentialsOf("read-only"), credentialsOf("admin"))

		collector, err := subscribeToAll(t.Context(), u.dialGNMI(server, collectorDir))
		u.check(err)
		u.receiveUntil(collector, (*gnmi.SubscribeResponse).GetSyncResponse)
		collectors = append(collectors, collector)
	}

	// An admin still commits and reads, the commit reaches the agent, and the collectors hear of it.
	u.run("apply", u.write("more.yaml", strings.Replace(u.intent(), "name: lsp7\n", "name: renamed\n", 1)))
	if n := len(decode[[]lsp](u, "show", "lsps")); n != manyLSPs {
		t.Errorf("%d LSPs are shown", n)
	}
	for i, server := range servers {
		u.receiveUntil(collectors[i], func(r *gnmi.SubscribeResponse) bool { return strings.Contains(r.String(), "renamed") })
		peak := u.peakResident(server)
		t.Logf("%s: a peak of %d MB in all", server.Name, peak/1e6)
		if peak > mostResident {
			t.Errorf("%s took more than %d MB", server.Name, mostResident/1_000_000)
		}
	}
}

func (u *user) peakResident(p labProcess) int {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID))
	u.check(err)
	found := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(text)
	if found == nil {
		u.Fatalf("%s has died", p.Name)
	}
	kibibytes, err := strconv.Atoi(string(found[1]))
	u.check(err)
	return kibibytes << 10
}

// dialGNMI has a fixed window, which keeps gRPC from reading on for a stalled subscriber.
func (u *user) dialGNMI(server labProcess, tlsDir string) *grpc.ClientConn {
	id, err := pki.Load(tlsDir)
	u.check(err)
	conn, err := grpc.NewClient(server.GNMI, grpc.WithTransportCredentials(credentials.NewTLS(id.ClientTLS(pki.IsServer))),
		grpc.WithStaticStreamWindowSize(1<<16), grpc.WithStaticConnWindowSize(1<<24))
	u.check(err)
	u.Cleanup(func() { conn.Close() })
	return conn
}

func subscribeToAll(ctx context.Context, conn *grpc.ClientConn) (gnmi.GNMI_SubscribeClient, error) {
	stream, err := gnmi.NewGNMIClient(conn).Subscribe(ctx)
	if err == nil {
		// If it has been refused already, Recv tells.
		_ = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
			Encoding: gnmi.Encoding_PROTO, Subscription: []*gnmi.Subscription{{Path: new(gnmi.Path), Mode: gnmi.SubscriptionMode_ON_CHANGE}},
		}}})
	}
	return stream, err
}

func (u *user) receiveUntil(stream gnmi.GNMI_SubscribeClient, wanted func(*gnmi.SubscribeResponse) bool) {
	u.Helper()
	for {
		resp, err := stream.Recv()
		if u.check(err); wanted(resp) {
			return
		}
	}
}

// stallSubscribers has subscribers to everything read one message each, and no more.
func (u *user) stallSubscribers(server labProcess, tlsDir string) {
	const connections = 100
	var subscribing sync.WaitGroup
	var served atomic.Int64
	for range connections {
		conn := u.dialGNMI(server, tlsDir)
		subscribing.Go(func() {
			for range stalledSubscribers / connections {
				stream, err := subscribeToAll(u.Context(), conn)
				if err == nil {
					_, err = stream.Recv()
				}
				if err == nil {
					served.Add(1)
				} else if status.Code(err) != codes.ResourceExhausted || !strings.Contains(err.Error(), "read-only") {
					u.Errorf("a subscriber of %s: %v", server.Name, err)
				}
			}
		})
	}
	subscribing.Wait()
	// How many fit depends on how much the state changes meanwhile. Without sharing, few would.
	if u.Logf("%s: %d subscribers are served", server.Name, served.Load()); served.Load() < stalledSubscribers/2 {
		u.Error("that is too few")
	}
}

// sendLargestRequests sends those that take the most memory for their size.
func (u *user) sendLargestRequests(server labProcess, readerDir, adminDir string) {
	const size = 63 << 20
	reader, admin := u.dialGNMI(server, readerDir), u.dialGNMI(server, adminDir)
	emptyPaths := func(size int) *emptypb.Empty {
		m := new(emptypb.Empty)
		m.ProtoReflect().SetUnknown(bytes.Repeat([]byte{2<<3 | 2, 0}, size/2)) // Field 2 is a list of paths, in a Get and in a Set.
		return m
	}
	setOf := func(json []byte) *gnmi.SetRequest {
		return &gnmi.SetRequest{Update: []*gnmi.Update{{Path: new(gnmi.Path), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: json}}}}}
	}
	const get, set = gnmi.GNMI_Get_FullMethodName, gnmi.GNMI_Set_FullMethodName
	for _, r := range []struct {
		what    string
		conn    *grpc.ClientConn
		method  string
		request any
		code    codes.Code
		names   string
	}{
		{"a Get of empty paths", reader, get, emptyPaths(size), codes.ResourceExhausted, "read-only"},
		{"the largest Get of empty paths", reader, get, emptyPaths(2 << 20), codes.ResourceExhausted, "read-only"},
		{"a Get of everything, 1,024 times", reader, get, emptyPaths(2 * 1024), codes.ResourceExhausted, "read-only"},
		{"a reader's Set", reader, set, emptyPaths(size), codes.PermissionDenied, "read-only"},
		{"a Set of empty paths", admin, set, emptyPaths(size), codes.ResourceExhausted, "admin"},
		{"a Set of digits", admin, set, setOf(slices.Concat([]byte("["), bytes.Repeat([]byte("1,"), size/2), []byte("1]"))), codes.ResourceExhausted, "admin"},
		{"a Set of spaces", admin, set, setOf(append(bytes.Repeat([]byte(" "), size), "{}"...)), codes.OK, ""},
	} {
		err := r.conn.Invoke(u.Context(), r.method, r.request, new(emptypb.Empty))
		if st := status.Convert(err); st.Code() != r.code || !strings.Contains(st.Message(), r.names) {
			u.Errorf("%s to %s: got %v, want %v", r.what, server.Name, err, r.code)
		}
		u.Logf("%s: a peak of %d MB after %s", server.Name, u.peakResident(server)/1e6, r.what)
	}

	// Sent all at once, some are served, and the rest are refused by name.
	var sending sync.WaitGroup
	largestSet, largestGet := setOf(append(bytes.Repeat([]byte(" "), size), "{}"...)), emptyPaths(2<<20)
	send := func(conn *grpc.ClientConn, method string, request any, role string) {
		err := conn.Invoke(u.Context(), method, request, new(emptypb.Empty))
		if err != nil && (status.Code(err) != codes.ResourceExhausted || !strings.Contains(err.Error(), role)) {
			u.Errorf("%s to %s, beside others: %v", method, server.Name, err)
		}
	}
	for range 3 {
		sending.Go(func() { send(admin, set, largestSet, "admin") })
		sending.Go(func() { send(reader, get, largestGet, "read-only") })
	}
	sending.Wait()
	u.Logf("%s: a peak of %d MB after several at once", server.Name, u.peakResident(server)/1e6)
}
