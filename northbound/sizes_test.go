package northbound_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/northbound"
)

func TestARequestIsLimitedInSize(t *testing.T) {
	limittest.SkipUnderRace(t)
	f := start(t)
	req := &gnmi.SetRequest{Update: jsonAt("/network", strings.Repeat(" ", 64<<20))}
	// That is the client's copy. The server goes by the length that is announced.
	limittest.Within(t, 112*limittest.MiB, func() {
		_, err := f.client.Set(f.ctx, req)
		wantStatus(t, err, codes.ResourceExhausted, "67108864")
	})
	f.getPaths("/network/profiles")
}

// A gRPC client would hold the whole request, so this one writes the call itself.
func TestTenTimesTheLargestRequestIsRefusedUnread(t *testing.T) {
	const size = 10 * 64 << 20
	f := start(t)
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	body := io.MultiReader(bytes.NewReader(binary.BigEndian.AppendUint32([]byte{0}, size)), limittest.Spaces(size))
	req, err := http.NewRequestWithContext(f.ctx, http.MethodPost, "http://"+f.Addr+"/gnmi.gNMI/Set", body)
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Content-Type", "application/grpc")
	limittest.Within(t, 64*limittest.MiB, func() {
		resp, err := transport.RoundTrip(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if h := resp.Header; h.Get("Grpc-Status") != fmt.Sprint(int(codes.ResourceExhausted)) || !strings.Contains(h.Get("Grpc-Message"), "671088640 vs. 67108864") {
			t.Errorf("got %v", h)
		}
	})
	f.getPaths("/network/profiles")
}

func TestPathsAreLimitedInNumberAndLength(t *testing.T) {
	f := start(t)
	const leaf = "/network/profiles[name=fast]/interval"
	limittest.Within(t, 128*limittest.MiB, func() {
		if n := len(f.getPaths(slices.Repeat([]string{leaf}, 1024)...)); n != 1024 {
			t.Errorf("the most paths give %d values", n)
		}
		f.subscribe(onChange(strings.Repeat("/*", 64))).untilSync()
		for words, texts := range map[string][]string{
			"1025 paths": slices.Repeat([]string{leaf}, 1025), "10240 paths": slices.Repeat([]string{leaf}, 10240),
			"65 elements": {strings.Repeat("/*", 65)}, "640 elements": {strings.Repeat("/*", 640)},
		} {
			_, err := f.client.Get(f.ctx, &gnmi.GetRequest{Path: paths(texts...)})
			wantStatus(t, err, codes.InvalidArgument, words)
			wantStatus(t, f.subscribe(onChange(texts...)).untilEnd(), codes.InvalidArgument, words)
		}
	})
}

// Each of these Gets would otherwise be answered with a gibibyte.
func TestAGetOfManyPathsIsLimitedInSize(t *testing.T) {
	limittest.SkipUnderRace(t)
	router := startRouter(t)
	router.SetState(session("a"), fmt.Sprintf(`{"detail": %q}`, strings.Repeat("x", 1<<20)))
	controller := serveAgain(t, gnmitest.Start(t, schema.Network()), northbound.Config{
		Targets: func() (map[string]gnmi.GNMIClient, <-chan struct{}) {
			return map[string]gnmi.GNMIClient{"pe1": router.client}, nil
		},
	})
	req := &gnmi.GetRequest{Prefix: &gnmi.Path{Target: "*"}, Path: slices.Repeat(paths("/sessions"), 1024), Encoding: gnmi.Encoding_PROTO}
	for _, f := range []*fixture{router, controller} {
		limittest.Within(t, 256*limittest.MiB, func() {
			_, err := f.client.Get(f.ctx, req)
			wantStatus(t, err, codes.ResourceExhausted, `admin "anonymous" holds`)
		})
	}
}

func TestTenThousandLSPsAreSetAndRead(t *testing.T) {
	limittest.SkipUnderRace(t)
	f := start(t)
	lsps := make([]string, 10_000)
	for i := range lsps {
		lsps[i] = fmt.Sprintf(`{"name": "lsp%d", "from": "pe1", "to": "pe1", "labels": "%d"}`, i, 16+i)
	}
	limittest.Within(t, 256*limittest.MiB, func() {
		if _, err := f.client.Set(f.ctx, &gnmi.SetRequest{Update: jsonAt("/network/lsps", "["+strings.Join(lsps, ",")+"]")}); err != nil {
			t.Fatal(err)
		}
		if n := len(f.getPaths("/network/lsps")); n != len(lsps) {
			t.Errorf("%d are read", n)
		}
	})
}
