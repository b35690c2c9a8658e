//go:build interop && linux

package interop

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const httpAddr = "127.0.0.1:9340"

// fetch returns the body of a route of the agent on a router.
func fetch(r router, route string) (string, error) {
	client := http.Client{Timeout: rig.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, addr string) (c net.Conn, err error) {
			err = r.Do(func() error {
				c, err = new(net.Dialer).DialContext(ctx, network, addr)
				return err
			})
			return c, err
		},
	}}
	resp, err := client.Get("http://" + httpAddr + route)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s: %s: %s", route, resp.Status, body)
	}
	return string(body), err
}

func TestMetricsKeepTheFallOfADeletedSession(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	a := agent{p.a.StartAgent(everyKind(p.a, p.z, ipv4).String(), "--http", httpAddr, "--session-metrics"), t}
	startAgent(t, p.z, everyKind(p.z, p.a, ipv4))
	value := func(series string) int {
		t.Helper()
		text, err := fetch(p.a, "/metrics")
		rig.Check(t, err)
		lines := strings.Split(text, "\n")
		i := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(line, series) })
		if i < 0 {
			return -1
		}
		n, err := strconv.Atoi(lines[i][strings.LastIndex(lines[i], " ")+1:])
		rig.Check(t, err)
		return n
	}
	const (
		up    = `pathpulse_agent_sessions{kind="lsp-ingress",state="up"}`
		own   = `pathpulse_agent_session_down_transitions_total{kind="lsp-ingress",`
		falls = `pathpulse_agent_down_transitions_total{kind="lsp-ingress"}`
	)
	a.await(kinds, isUp)
	equal(t, up, value(up), 1)

	p.cut()
	a.Await(func() error {
		if value(up) != 0 {
			return fmt.Errorf("%s is not 0", up)
		}
		return nil
	})
	count := value(own)
	if count < 1 {
		t.Errorf("%s is %d", own, count)
	}
	for _, route := range []string{"/healthz", "/readyz"} {
		_, err := fetch(p.a, route)
		rig.Check(t, err)
	}

	a.apply(config{})
	equal(t, own, value(own), -1)
	equal(t, falls, value(falls), count)
	a.stop()
}
