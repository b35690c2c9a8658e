package doctor

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func do(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// want wants a finding of a check with a status, and a text in its detail or remedy.
func want(t *testing.T, check string, status Status, text string, findings ...Finding) {
	t.Helper()
	for _, f := range findings {
		if f.Check == check && f.Status == status && strings.Contains(f.Detail+" "+f.Remedy, text) && (status == OK) == (f.Remedy == "") {
			return
		}
	}
	t.Errorf("want %s %s with %q, got %+v", check, status, text, findings)
}

// site is the state directory of a controller.
type site struct {
	t   *testing.T
	dir string
	id  *pki.Identity
}

func newSite(t *testing.T) site {
	dir := t.TempDir()
	return site{t, dir, must(pki.Bootstrap(dir, pki.Controller, "controller"))}
}

// agent returns the settings of pe1, with a certificate for the role and name.
func (s site) agent(role pki.Role, name string) Daemon {
	d := Daemon{Role: pki.Agent, Name: "pe1", StateDir: s.t.TempDir(), TLSDir: s.t.TempDir()}
	do(s.t, must(pki.LoadAuthority(pki.AuthorityDir(s.dir))).Issue(d.TLSDir, role, name))
	return d
}

// redate signs the certificate in a folder again, valid between two times from now.
func (s site) redate(dir string, from, until time.Duration) {
	authority := pki.AuthorityDir(s.dir)
	ca := must(tls.LoadX509KeyPair(filepath.Join(authority, pki.CAFile), filepath.Join(authority, "ca.key")))
	cert := must(tls.LoadX509KeyPair(filepath.Join(dir, pki.CertFile), filepath.Join(dir, pki.KeyFile))).Leaf
	cert.NotBefore, cert.NotAfter = time.Now().Add(from), time.Now().Add(until)
	der := must(x509.CreateCertificate(nil, cert, ca.Leaf, cert.PublicKey, ca.PrivateKey))
	do(s.t, os.WriteFile(filepath.Join(dir, pki.CertFile), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
}

func (s site) serveNATS(id *pki.Identity) string {
	hub := must(natsbus.OpenHub(s.t.Context(), natsbus.HubConfig{Dir: s.t.TempDir(), Listen: "127.0.0.1:0", Identity: id, Log: slog.New(slog.DiscardHandler)}))
	s.t.Cleanup(hub.Close)
	return hub.Addr()
}

func TestCertificate(t *testing.T) {
	s := newSite(t)
	check := func(d Daemon, status Status, text string) {
		t.Helper()
		want(t, "certificate", status, text, Examine(t.Context(), d)...)
	}
	check(s.agent(pki.Agent, "pe1"), OK, `agent "pe1"`)
	check(s.agent(pki.Agent, "pe2"), Failed, "correct the name")
	check(s.agent(pki.Admin, "pe1"), Failed, "needs the role agent")
	check(Daemon{Role: pki.Controller, StateDir: s.dir}, OK, `controller "controller"`)
	check(Daemon{Role: pki.Controller, StateDir: t.TempDir()}, OK, "will be made")
	check(Daemon{Role: pki.Controller, StateDir: t.TempDir(), Insecure: true}, Warning, "TLS is off")
	check(Daemon{Role: pki.Agent, Name: "pe1", StateDir: t.TempDir(), TLSDir: t.TempDir()}, Failed, "pathpulse enrol agent pe1")

	d := s.agent(pki.Agent, "pe1")
	s.redate(d.TLSDir, -2*time.Hour, -time.Hour)
	check(d, Failed, "it expired at")
	s.redate(d.TLSDir, time.Hour, 2*time.Hour)
	check(d, Failed, "set the clock")
	s.redate(d.TLSDir, -time.Hour, time.Hour)
	check(d, Warning, "it expires at")

	must(pki.RevokeName(s.dir, pki.Peer{Role: pki.Agent, Name: "pe1"}))
	list := must(os.ReadFile(filepath.Join(pki.AuthorityDir(s.dir), "ca.crl")))
	for _, file := range []string{filepath.Join(d.TLSDir, "ca.crl"), filepath.Join(d.StateDir, "revoked.crl")} {
		do(t, os.WriteFile(file, list, 0o600))
		check(d, Failed, "was revoked")
		do(t, os.Remove(file))
	}
	do(t, os.Rename(filepath.Join(newSite(t).dir, "tls", pki.CAFile), filepath.Join(d.TLSDir, pki.CAFile)))
	check(d, Failed, "does not verify")
}

func TestWayToTheController(t *testing.T) {
	s := newSite(t)
	revoked := s.agent(pki.Agent, "pe1")
	must(pki.RevokeName(s.dir, pki.Peer{Role: pki.Agent, Name: "pe1"}))
	t.Cleanup(must(s.id.Watch(s.dir, slog.New(slog.DiscardHandler))))
	good, secure, plain := s.agent(pki.Agent, "pe1"), s.serveNATS(s.id), s.serveNATS(nil)
	insecure := Daemon{Role: pki.Agent, StateDir: t.TempDir(), Insecure: true}
	// The near end of a connection is a port of ours on which nothing listens.
	conn := must(net.Dial("tcp", plain))
	defer conn.Close()
	closed := conn.LocalAddr().String()

	check := func(d Daemon, url string, status Status, text string) []Finding {
		t.Helper()
		d.NATS = url
		findings := Examine(t.Context(), d)
		want(t, "nats", status, text, findings...)
		return findings
	}
	check(good, "tls://"+secure, OK, "accepts this agent")
	check(insecure, plain, OK, "accepts this agent")
	check(good, closed, Failed, "connection refused")
	check(good, closed+", "+secure, Warning, "connection refused")
	check(good, "tls://", Failed, "not valid")
	check(good, plain, Failed, "TLS at both ends")
	check(insecure, secure, Failed, "TLS at both ends")
	check(revoked, secure, Failed, "must be enrolled again")
	check(newSite(t).agent(pki.Agent, "pe1"), secure, Failed, "another authority")
	want(t, "certificate", Failed, "would not trust", check(Daemon{Role: pki.Agent, StateDir: t.TempDir()}, secure, Warning, "TLS was not tried")...)
	for _, f := range check(good, "tls://noc:sesame@"+closed, Failed, closed) {
		if strings.Contains(f.Detail, "sesame") {
			t.Errorf("the password shows in %q", f.Detail)
		}
	}

	early := s.agent(pki.Controller, "controller").TLSDir
	s.redate(early, time.Hour, 2*time.Hour)
	check(good, s.serveNATS(must(pki.Load(early))), Failed, "compare the clocks")
}

func TestFiles(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "plain")
	do(t, os.WriteFile(file, nil, 0o600))
	findings := Examine(t.Context(), Daemon{Role: pki.Controller, StateDir: file + "/state", Files: []File{
		{Setting: "a", Path: file}, {Setting: "b", Path: dir + "/missing"}, {Setting: "c", Path: file, Program: true}, {Setting: "d", Path: dir, Program: true},
	}})
	want(t, "state-dir", Failed, "is not a folder", findings...)
	want(t, "a", OK, "can read", findings...)
	want(t, "b", Failed, "no such file", findings...)
	want(t, "c", Failed, "chmod +x", findings...)
	want(t, "d", Failed, "is a directory", findings...)
}
