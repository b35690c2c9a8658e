package metrics

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
)

func listenForHTTP(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func startHTTP(t *testing.T, c httpConfig) (url string, stop func() error) {
	l := listenForHTTP(t)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- serveHTTP(ctx, l, c) }()
	stop = sync.OnceValue(func() error { cancel(); return <-done })
	t.Cleanup(func() {
		if err := stop(); err != nil {
			t.Error(err)
		}
	})
	return "http://" + l.Addr().String(), stop
}

// askHTTP returns the status and the body of the answer.
func askHTTP(method, url string) (string, error) {
	req, err := http.NewRequest(method, url, nil)
	if err != nil {
		return "", err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return fmt.Sprintf("%d %s", resp.StatusCode, body), err
}

func TestHTTPRoutes(t *testing.T) {
	t.Parallel()
	metrics := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "up 1") })
	ready, _ := startHTTP(t, httpConfig{metrics: metrics, ready: func() error { return nil }})
	unready, _ := startHTTP(t, httpConfig{metrics: metrics, ready: func() error { return errors.New("no store") }})
	for _, c := range []struct {
		method, url string
		want        string
	}{
		{"GET", ready + "/metrics", "200 up 1"},
		{"GET", ready + "/healthz", "200 ok\n"},
		{"GET", ready + "/readyz", "200 ok\n"},
		{"HEAD", ready + "/readyz", "200 "},
		{"GET", unready + "/metrics", "200 up 1"},
		{"GET", unready + "/healthz", "200 ok\n"},
		{"GET", unready + "/readyz", "503 no store\n"},
		{"POST", ready + "/metrics", "405 "},
		{"GET", ready + "/", "404 "},
		{"GET", ready + "/debug/pprof/", "404 "},
	} {
		if got, err := askHTTP(c.method, c.url); err != nil || !strings.HasPrefix(got, c.want) {
			t.Errorf("%s %s: got %q, %v; want %q", c.method, c.url, got, err, c.want)
		}
	}
}

func TestHeadersAreLimitedInSize(t *testing.T) {
	t.Parallel()
	const slack = 4096 // What net/http adds on a new connection.
	url, _ := startHTTP(t, httpConfig{metrics: http.NotFoundHandler()})
	for size, want := range map[int]string{maxHeaderBytes: "200", maxHeaderBytes + slack + 1: "431", 10 * (maxHeaderBytes + slack): "431"} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		const head, end = "GET /healthz HTTP/1.0\r\nPadding: ", "\r\n\r\n"
		_, _ = io.WriteString(conn, head+strings.Repeat("x", size-len(head+end))+end) // It may be refused before its end.
		var protocol, got string
		if _, err := fmt.Fscan(conn, &protocol, &got); got != want {
			t.Errorf("%d octets: got %q, %v; want %s", size, got, err, want)
		}
		conn.Close()
	}
}

func TestHTTPStopsDespiteARequestThatNeverEnds(t *testing.T) {
	t.Parallel()
	entered, answered := make(chan struct{}), make(chan error)
	url, stop := startHTTP(t, httpConfig{metrics: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		close(entered)
		<-r.Context().Done()
	})})
	go func() {
		_, err := askHTTP("GET", url+"/metrics")
		answered <- err
	}()
	<-entered
	if err := stop(); err != nil {
		t.Error(err)
	}
	if <-answered == nil {
		t.Error("the request was not cut off")
	}
}

func TestHTTPReportsAListenerThatFails(t *testing.T) {
	t.Parallel()
	l := listenForHTTP(t)
	l.Close()
	if err := serveHTTP(t.Context(), l, httpConfig{metrics: http.NotFoundHandler()}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}
