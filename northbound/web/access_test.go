package web

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/pkitest"
)

var routes = []string{"", "main.js", "events"}

func TestLoopbackAnswersOnlyToItsOwnNames(t *testing.T) {
	s := start(t, Config{})
	for host, want := range map[string]int{
		"localhost": 200, "LOCALHOST:8080": 200, "127.0.0.1:1": 200, "[::1]:9380": 200, "[::1]": 200,
		"example.com": 421, "localhost.example.com:9380": 421, "127.0.0.1.example.com": 421, "192.0.2.1:9380": 421, "0.0.0.0": 421,
	} {
		for _, route := range routes {
			if got := s.get(route, func(r *http.Request) { r.Host = host }).status; got != want {
				t.Errorf("%s/%s: got %d, want %d", host, route, got, want)
			}
		}
	}
}

func TestNothingCanBeWritten(t *testing.T) {
	s := start(t, Config{})
	for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		for _, route := range routes {
			s.ask(http.DefaultClient, method, route).is(http.StatusMethodNotAllowed)
		}
	}
}

func TestOtherSitesGetNoStream(t *testing.T) {
	start(t, Config{}).get("events", func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") }).is(http.StatusForbidden)
}

func TestListenRefuses(t *testing.T) {
	for addr, want := range map[string]string{":0": "--insecure is refused", "9380": "not HOST:PORT"} {
		if _, err := Listen(addr, true); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", addr, err, want)
		}
	}
}

func TestNoPlainHTTPBeyondLoopback(t *testing.T) {
	l, err := Listen("127.0.0.1:0", true)
	check(t, err)
	l.local = false
	if err := Serve(t.Context(), l, Config{}); err == nil {
		t.Error("it served without a certificate")
	}
}

// guarded is a site that asks who is there.
type guarded struct {
	site
	dir string
	id  *pki.Identity
}

func startGuarded(t *testing.T) guarded {
	dir := t.TempDir()
	id, err := pki.Bootstrap(dir, pki.Controller, "controller")
	check(t, err)
	stop, err := id.Watch(dir, slog.New(slog.DiscardHandler))
	check(t, err)
	t.Cleanup(stop)
	return guarded{start(t, Config{Identity: id, Users: pki.UsersOf(dir)}), dir, id}
}

// client shows the certificate of a holder, or none for nil.
func (g guarded) client(holder *pki.Identity) *http.Client {
	config := g.id.ClientTLS(pki.IsServer)
	if config.GetClientCertificate = nil; holder != nil {
		config.GetClientCertificate = holder.ClientTLS(pki.IsServer).GetClientCertificate
	}
	return &http.Client{Transport: &http.Transport{TLSClientConfig: config}}
}

func (g guarded) enrol(role pki.Role, name string) *pki.Identity {
	authority, err := pki.LoadAuthority(pki.AuthorityDir(g.dir))
	check(g.t, err)
	dir := g.t.TempDir()
	check(g.t, authority.Issue(dir, role, name))
	id, err := pki.Load(dir)
	check(g.t, err)
	return id
}

func TestAPasswordOpensThePageUntilItsUserIsRemoved(t *testing.T) {
	g := startGuarded(t)
	users, client := pki.UsersOf(g.dir), g.client(nil)
	user, err := pki.NewUser("wall", pki.ReadOnly, nil, []byte("correct horse"))
	check(t, err)
	check(t, users.Put(user))
	as := func(name, password, route string) answer {
		return g.ask(client, http.MethodGet, route, func(r *http.Request) { r.SetBasicAuth(name, password) })
	}
	for _, route := range routes {
		if got := g.ask(client, http.MethodGet, route).is(http.StatusUnauthorized).header.Get("WWW-Authenticate"); got == "" {
			t.Errorf("/%s does not ask for a password", route)
		}
	}
	as("wall", "wrong horse", "events").is(http.StatusUnauthorized)
	as("nobody", "correct horse", "events").is(http.StatusUnauthorized)

	stream := as("wall", "correct horse", "events").is(http.StatusOK)
	check(t, users.Remove("wall"))
	stream.text()
	as("wall", "correct horse", "events").is(http.StatusUnauthorized)
}

func TestACertificateOpensThePageUntilItIsRevoked(t *testing.T) {
	g := startGuarded(t)
	holder := g.enrol(pki.ReadOnly, "wall")
	older := g.client(holder)
	g.ask(older, http.MethodGet, "").is(http.StatusOK).text()
	stream := g.ask(g.client(holder), http.MethodGet, "events").is(http.StatusOK)

	_, err := pki.RevokeName(g.dir, pki.Peer{Name: "wall", Role: pki.ReadOnly})
	check(t, err)
	stream.text()
	g.refuses(older)
	g.refuses(g.client(holder))
}

func TestACertificateOpensThePageUntilItExpires(t *testing.T) {
	t.Parallel()
	g, dir := startGuarded(t), t.TempDir()
	authority, err := pki.LoadAuthority(pki.AuthorityDir(g.dir))
	check(t, err)
	check(t, authority.Issue(dir, pki.ReadOnly, "wall"))
	cert := pkitest.Age(t, pki.AuthorityDir(g.dir), filepath.Join(dir, pki.CertFile), 5*time.Second)
	holder, err := pki.Load(dir)
	check(t, err)
	older := g.client(holder)
	g.ask(older, http.MethodGet, "").is(http.StatusOK).text()

	g.ask(g.client(holder), http.MethodGet, "events").is(http.StatusOK).text()
	if time.Now().Before(cert.NotAfter) {
		t.Error("the stream ended early")
	}
	g.refuses(older)
}

// refuses accepts a failed handshake as well as a refusal in HTTP.
func (g guarded) refuses(client *http.Client) {
	g.t.Helper()
	if response, err := client.Get(g.url + "events"); err == nil {
		response.Body.Close()
		if response.StatusCode != http.StatusForbidden {
			g.t.Errorf("got %s", response.Status)
		}
	}
}

func TestAgentsAndStrangersAreRefused(t *testing.T) {
	g := startGuarded(t)
	for _, route := range routes {
		g.ask(g.client(g.enrol(pki.Agent, "pe1")), http.MethodGet, route).is(http.StatusForbidden)
	}
	stranger, err := pki.Bootstrap(t.TempDir(), pki.Controller, "controller")
	check(t, err)
	g.refuses(g.client(stranger))
}

func TestHeadersAreLimitedInSize(t *testing.T) {
	const slack = 4096 // What net/http adds on a new connection.
	host := strings.Trim(strings.TrimPrefix(start(t, Config{}).url, "http:"), "/")
	for size, want := range map[int]string{maxHeaderBytes: "200", maxHeaderBytes + slack + 1: "431", 10 * (maxHeaderBytes + slack): "431"} {
		conn, err := net.Dial("tcp", host)
		check(t, err)
		head, end := "HEAD / HTTP/1.0\r\nHost: "+host+"\r\nPadding: ", "\r\n\r\n"
		_, _ = io.WriteString(conn, head+strings.Repeat("x", size-len(head+end))+end) // It may be refused before its end.
		var protocol, got string
		if _, err := fmt.Fscan(conn, &protocol, &got); got != want {
			t.Errorf("%d octets: got %q, %v; want %s", size, got, err, want)
		}
		conn.Close()
	}
}

func TestNeitherIdleConnectionsNorOneUsersPagesKeepOthersOut(t *testing.T) {
	g := startGuarded(t)
	hog := g.client(g.enrol(pki.ReadOnly, "hog"))
	var first answer
	for i := range 64 {
		if a := g.ask(hog, http.MethodGet, "events").is(http.StatusOK); i == 0 {
			first = a
		}
	}
	if text := g.ask(hog, http.MethodGet, "events").is(http.StatusServiceUnavailable).text(); !strings.Contains(text, `"hog" has its limit of 64 open pages`) {
		t.Errorf("got %q", text)
	}
	for range 2 * maxConnections {
		conn, err := net.Dial("tcp", strings.Trim(strings.TrimPrefix(g.url, "https:"), "/"))
		check(t, err)
		defer conn.Close()
	}
	for _, role := range []pki.Role{pki.ReadOnly, pki.Admin} {
		g.ask(g.client(g.enrol(role, "other")), http.MethodGet, "events").is(http.StatusOK)
	}
	g.Configure("network: {nodes: [{name: a}]}")
	first.changes()
}
