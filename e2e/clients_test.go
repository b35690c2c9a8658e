//go:build linux

package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestWatch(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up()
	watch := u.start("watch")
	watch.await("42 of 42 session ends up") // Those of 12 LSPs and 9 links.
	u.run("lab", "cut", "p1-p3")
	watch.await("session pe2-pe5 at pe2 (lsp-ingress): up -> down")
	watch.await("[suspects: p1-p3]")
	u.run("lab", "heal")
	watch.await(" closed: ")
	if strings.Contains(watch.String(), "pe1-pe3") {
		t.Errorf("it reports an LSP that does not cross the link:\n%s", watch)
	}
	if code := watch.signal(os.Interrupt); code != 0 {
		t.Errorf("Ctrl-C gave exit status %d", code)
	}
}

func TestClientsNeedCertificates(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	status := u.status()
	readOnly := status.Credentials[slices.IndexFunc(status.Credentials, func(c labCredentials) bool { return c.Role == "read-only" })]
	ca, err := os.ReadFile(readOnly.CA)
	u.check(err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)

	for _, server := range []string{status.Controller.GNMI, status.Nodes[0].GNMI} {
		u.run("show", "sessions", "--server", server, "--tls-dir", readOnly.Dir)
		u.refused("show", "sessions", "--server", server, "--insecure")
		// In TLS 1.3, a client learns of the refusal when it first reads.
		conn, err := tls.Dial("tcp", server, &tls.Config{RootCAs: roots, NextProtos: []string{"h2"}})
		u.check(err)
		u.check(conn.SetDeadline(time.Now().Add(patience)))
		_, err = conn.Read(make([]byte, 1))
		conn.Close()
		u.mentions(fmt.Sprint(err), "certificate required")
	}
	more := u.write("more.yaml", withLSP(u.intent(), "name: ca, from: c, to: a, hops: [bc, ab], labels: 100"))
	u.mentions(u.refused("apply", more, "--tls-dir", readOnly.Dir), "read-only")
}

func TestHostileNames(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	const (
		a, b, c = "../a.b *", "--help >", "<script>\u009b2J$(touch x)"
		ab, bc  = "a/b[name=x]\nforged", "*"
		ac      = "... é\\ \"'"
	)
	type object = map[string]any
	intent, err := json.Marshal(object{"network": object{
		"nodes": []object{{"name": a}, {"name": b}, {"name": c}},
		"links": []object{
			{"name": ab, "a": object{"node": a}, "z": object{"node": b}},
			{"name": bc, "a": object{"node": b}, "z": object{"node": c}},
		},
		"lsps": []object{{"name": ac, "from": a, "to": c}, {"name": "*", "from": b, "to": c}},
	}})
	u.check(err)
	u.up(u.write("names.json", string(intent)))
	before := u.sessions()
	u.run("apply", u.status().Intent)
	u.checkUntouched(before)
	u.run("lab", "exec", "--", b, "true")

	u.run("lab", "cut", ab)
	u.awaitIncident(incident{Kind: "link", Suspects: []string{ab}, LSPs: []string{ac}})
	for _, args := range [][]string{{"lab", "status"}, {"show", "sessions"}, {"show", "incidents"}, {"lab", "heal", ab}} {
		if out := u.run(args...); strings.Contains(out, "\u009b") || strings.Contains(out, "\nforged") {
			t.Errorf("%s lets a name act on the terminal: %q", args, out)
		}
	}
	u.awaitHealthy(4)
	u.run("lab", "stop", "--", b)
	u.awaitAgentIncident(b)
}
