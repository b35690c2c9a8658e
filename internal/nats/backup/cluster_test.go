package backup

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
)

func eventually(t *testing.T, amiss func() error) {
	t.Helper()
	deadline := time.Now().Add(2 * time.Minute)
	for err := amiss(); err != nil; err = amiss() {
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// startCluster returns three servers on loopback, once each can take a stream.
func startCluster(t *testing.T) (servers []*server.Server, urls string) {
	// A server must be given a route, and the first has no other to name.
	nowhere := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { nowhere.Close() })
	route := nowhere.Addr()
	for i := range 3 {
		s := must(server.NewServer(&server.Options{
			ServerName: fmt.Sprint("nats", i), Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, JetStream: true, StoreDir: t.TempDir(),
			Cluster: server.ClusterOpts{Name: "pathpulse", Host: "127.0.0.1", Port: server.RANDOM_PORT},
			Routes:  []*url.URL{{Scheme: "nats", Host: route.String()}},
		}))
		s.Start()
		t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
		if !s.ReadyForConnections(time.Minute) {
			t.Fatal("a server does not start")
		}
		servers, route, urls = append(servers, s), s.ClusterAddr(), urls+","+s.ClientURL()
	}
	eventually(t, func() error {
		if !slices.ContainsFunc(servers, func(s *server.Server) bool { return len(s.JetStreamClusterPeers()) == 3 }) {
			return errors.New("the cluster does not form")
		}
		return nil
	})
	return servers, urls[1:]
}

func TestFromTheEmbeddedStoreToAClusterAndBack(t *testing.T) {
	t.Parallel()
	servers, urls := startCluster(t)
	embedded, file := at(storedtest.Unpack(t, storedtest.ControllerState)), newName(t)
	cluster := Place{NATS: urls, Insecure: true}
	must(Create(t.Context(), file, embedded))
	want := streamsAt(t, embedded)

	_, err := Restore(t.Context(), rewrite(t, manifestEntry, "pathpulse.v1.incident.", "not a subject."), cluster)
	wantError(t, err, "restoring stream "+historyStream) // It leaves the cluster empty.
	if summary := must(Restore(t.Context(), file, cluster)); summary.Replicas != 3 || summary.Files != 0 {
		t.Errorf("it restored %+v", summary)
	}
	cluster.StateDir = t.TempDir()
	_, err = Restore(t.Context(), file, cluster)
	wantError(t, err, "NATS is not empty")
	if files := filesIn(t, cluster.StateDir); len(files) > 0 {
		t.Errorf("a refused restore left %v", files)
	}
	for _, s := range servers {
		for _, stream := range must(s.JszAccount(&server.JSzOptions{Account: "$G", Streams: true})).Streams {
			if got, want := stream.State, want[stream.Name]; got.LastSeq != want.Last || got.Msgs != uint64(len(want.Messages)) {
				t.Errorf("%s has %+v of %s", s.Name(), got, stream.Name)
			}
		}
		if got := must(s.Jsz(nil)).Streams; got != len(streamNames) {
			t.Errorf("%s has %d streams", s.Name(), got)
		}
	}

	cluster.StateDir = embedded.StateDir
	again, back := newName(t), at(newName(t))
	must(Create(t.Context(), again, cluster))
	must(Restore(t.Context(), again, back))
	if diff := cmp.Diff(want, streamsAt(t, back)); diff != "" {
		t.Errorf("the streams differ:\n%.2000s", diff)
	}
}

func TestInsecureIsOnlyForLoopback(t *testing.T) {
	// Were it dialled, this would lead to the test's own listener.
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	to := Place{NATS: strings.Replace(l.Addr().String(), "127.0.0.1", "nats://0.0.0.0", 1), Insecure: true}
	_, err := Restore(t.Context(), storedtest.File(t, storedtest.Backup), to)
	wantError(t, err, "not a loopback address")
}
