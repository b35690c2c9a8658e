package pki

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func newAuthority(t *testing.T) *Authority {
	t.Helper()
	a, err := OpenAuthority(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func enrol(t *testing.T, a *Authority, role Role, name string, hosts ...string) *Identity {
	t.Helper()
	dir := t.TempDir()
	if err := a.Issue(dir, role, name, hosts...); err != nil {
		t.Fatal(err)
	}
	id, err := Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func leaf(id *Identity) *x509.Certificate { return id.credentials.Load().chain[0] }

// handshake returns whom the server saw, and each side's error.
func handshake(t *testing.T, server, client *tls.Config) (seen Peer, serverErr, clientErr error) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	dialled, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer dialled.Close()
	accepted, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer accepted.Close()

	done := make(chan error)
	go func() { done <- tls.Client(dialled, client).Handshake() }()
	conn := tls.Server(accepted, server)
	if serverErr = conn.Handshake(); serverErr == nil {
		seen, serverErr = PeerOf(conn.ConnectionState())
	}
	return seen, serverErr, <-done
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestBothSidesLearnNameAndRole(t *testing.T) {
	a := newAuthority(t)
	const name = "pe1, OU=admin <ü>"
	server, client := enrol(t, a, Agent, name), enrol(t, a, Controller, "main")
	seen, serverErr, clientErr := handshake(t, server.ServerTLS(), client.ClientTLS(Is(Agent, name)))
	if seen != (Peer{"main", Controller}) || serverErr != nil || clientErr != nil {
		t.Errorf("the server saw %v; errors %v, %v", seen, serverErr, clientErr)
	}
}

func TestClientRefusesTheWrongServer(t *testing.T) {
	a := newAuthority(t)
	client := enrol(t, a, Controller, "main")
	for want, c := range map[string]struct {
		server *Identity
		accept func(Peer) error
	}{
		`that of agent "pe2", not of agent "pe1"`: {enrol(t, a, Agent, "pe2"), Is(Agent, "pe1")},
		"not of any controller":                   {enrol(t, a, Agent, "pe1"), Is(Controller, "")},
		"another authority":                       {enrol(t, newAuthority(t), Agent, "pe1"), IsServer},
		"key usage":                               {enrol(t, a, Admin, "admin"), IsServer},
	} {
		_, _, err := handshake(t, c.server.ServerTLS(), client.ClientTLS(c.accept))
		wantError(t, err, want)
	}
}

func TestServerRefusesTheWrongClient(t *testing.T) {
	a := newAuthority(t)
	server := enrol(t, a, Agent, "pe1")
	foreign := enrol(t, newAuthority(t), Admin, "admin")

	config := server.ClientTLS(IsServer)
	config.GetClientCertificate = nil
	_, err, _ := handshake(t, server.ServerTLS(), config)
	wantError(t, err, "didn't provide a certificate")

	config.GetClientCertificate = foreign.ClientTLS(IsServer).GetClientCertificate
	_, err, _ = handshake(t, server.ServerTLS(), config)
	wantError(t, err, "unknown authority")
}

func TestOutsideClientsCanCheckHostNames(t *testing.T) {
	id := enrol(t, newAuthority(t), Controller, "main", "noc.example", "192.0.2.1", "0.0.0.0", "")
	for host, valid := range map[string]bool{
		"localhost": true, "127.0.0.1": true, "::1": true, "noc.example": true, "192.0.2.1": true,
		"0.0.0.0": false, "other.example": false,
	} {
		if _, err := leaf(id).Verify(x509.VerifyOptions{Roots: id.credentials.Load().roots, DNSName: host}); (err == nil) != valid {
			t.Errorf("%s: %v", host, err)
		}
	}
}

func TestIssueRefusesBadInputAndWritesNothing(t *testing.T) {
	a, dir := newAuthority(t), filepath.Join(t.TempDir(), "out")
	wantError(t, a.Issue(dir, "root", "x"), "the role must be one of")
	wantError(t, a.Issue(dir, Agent, ""), "not empty")
	wantError(t, a.Issue(dir, Agent, "pe1", "pe1:9339"), `host "pe1:9339" is neither`)
	if !absent(dir) {
		t.Error("the directory was made")
	}
}

func TestHolderNeedsANameAndOneRole(t *testing.T) {
	for _, c := range []struct {
		name  string
		units []string
		want  Role
	}{
		{"noc", []string{"Operations", "read-only"}, ReadOnly},
		{"noc", []string{"read-only", "admin"}, ""},
		{"noc", nil, ""},
		{"", []string{"admin"}, ""},
	} {
		got, err := holder(&x509.Certificate{Subject: pkix.Name{CommonName: c.name, OrganizationalUnit: c.units}})
		if got.Role != c.want || (err == nil) != (c.want != "") {
			t.Errorf("%+v: got %v, %v", c, got, err)
		}
	}
}

func TestBootstrapMakesEverythingOnce(t *testing.T) {
	dir := t.TempDir()
	first, err := Bootstrap(dir, Controller, "main")
	if err != nil {
		t.Fatal(err)
	}
	second, err := Bootstrap(dir, Controller, "main")
	if err != nil || !leaf(first).Equal(leaf(second)) {
		t.Fatalf("a second start gave another identity (%v)", err)
	}
	admin, err := Load(AdminDir(dir))
	if err != nil {
		t.Fatal(err)
	}
	if seen, _, err := handshake(t, second.ServerTLS(), admin.ClientTLS(IsServer)); seen.Role != Admin || err != nil {
		t.Errorf("the admin logged in as %v (%v)", seen, err)
	}
	for _, key := range []string{"ca/ca.key", "tls/tls.key", "admin/tls.key"} {
		if info, err := os.Stat(filepath.Join(dir, key)); err != nil || info.Mode() != 0o600 {
			t.Errorf("%s is not private: %v, %v", key, info, err)
		}
	}
	_, err = Bootstrap(dir, Agent, "pe1")
	wantError(t, err, `belongs to controller "main"`)
}

func TestDamagedAuthorityIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	if _, err := OpenAuthority(dir); err != nil {
		t.Fatal(err)
	}
	before, _ := os.ReadFile(filepath.Join(dir, CAFile))
	if err := os.Remove(filepath.Join(dir, caKeyFile)); err != nil {
		t.Fatal(err)
	}
	_, err := OpenAuthority(dir)
	wantError(t, err, caKeyFile)
	if after, _ := os.ReadFile(filepath.Join(dir, CAFile)); !bytes.Equal(before, after) {
		t.Error("the certificate was replaced")
	}
}

func TestRequireLoopback(t *testing.T) {
	for addr, allowed := range map[string]bool{
		"127.0.0.1:9339": true, "127.9.9.9:0": true, "[::1]:9339": true, "localhost:9339": true, "unix:/run/gnmi": true,
		":9339": false, "0.0.0.0:9339": false, "[::]:9339": false, "192.0.2.1:9339": false,
		"localhost.example:9339": false, "127.0.0.1": false,
	} {
		if err := RequireLoopback(addr); (err == nil) != allowed {
			t.Errorf("%s: %v", addr, err)
		}
	}
}
