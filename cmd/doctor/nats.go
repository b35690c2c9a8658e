package doctor

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	natsCheck   = "nats"
	natsTimeout = 10 * time.Second
)

// checkNATS tries each server. One that answers is enough for the daemon.
func (d Daemon) checkNATS(ctx context.Context, id *pki.Identity) []Finding {
	servers := strings.FieldsFunc(d.NATS, func(r rune) bool { return r == ',' || r == ' ' })
	if len(servers) == 0 && d.Role == pki.Agent {
		return []Finding{ok(natsCheck, "none is set, so the agent reports to no controller")}
	}
	findings := make([]Finding, len(servers))
	var trying sync.WaitGroup
	for i, server := range servers {
		trying.Go(func() { findings[i] = d.tryNATS(ctx, server, id) })
	}
	trying.Wait()
	if slices.ContainsFunc(findings, func(f Finding) bool { return f.Status == OK }) {
		for i, f := range findings {
			findings[i] = f.mild()
		}
	}
	return findings
}

// tryNATS never prints the URL, which may hold a password.
func (d Daemon) tryNATS(ctx context.Context, server string, id *pki.Identity) Finding {
	if !strings.Contains(server, "://") {
		server = "nats://" + server
	}
	u, err := url.Parse(server)
	if err != nil || u.Hostname() == "" {
		return failed(natsCheck, "the URL is not valid", "write it as tls://HOST:PORT")
	}
	addr := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "4222"))
	if d.Insecure && pki.RequireLoopback(addr) != nil {
		return failed(natsCheck, addr+" is not on loopback, which insecure demands", "use 127.0.0.1 or ::1, or use TLS")
	}
	conn, err := d.VRF.Dial(ctx, addr, natsTimeout)
	if unusable, is := errors.AsType[*vrf.UnusableError](err); is {
		return failed(natsCheck, fmt.Sprintf("cannot reach %s: %s", addr, unusable.Cause), "mend the management VRF first")
	}
	if err != nil {
		return failed(natsCheck, fmt.Sprintf("cannot reach %s: %v", addr, err),
			"see that the server runs and listens there (a controller's nats-listen), and that the route and any firewall let this machine through")
	}
	defer conn.Close()
	if id == nil && !d.Insecure {
		return warning(natsCheck, addr+" is reachable, but TLS was not tried", "mend the certificate first")
	}

	options := []nats.Option{
		nats.Name("pathpulse doctor"), nats.SetCustomDialer(&dialled{conn}), nats.SkipHostLookup(), nats.NoReconnect(), nats.Timeout(natsTimeout),
	}
	var verdict error // ours, on the server's certificate
	if id != nil {
		config := id.ClientTLS(pki.Is(pki.Controller, ""))
		verify := config.VerifyConnection
		config.VerifyConnection = func(state tls.ConnectionState) error {
			verdict = verify(state)
			return verdict
		}
		options = append(options, nats.Secure(config))
	}
	client, err := nats.Connect(server, options...)
	if err == nil {
		defer client.Close()
		if err := streams.CheckVersion(client); err != nil {
			return failed(natsCheck, fmt.Sprintf("%s: %v", addr, err), "upgrade that server")
		}
		return ok(natsCheck, "%s accepts this %s", addr, d.Role)
	}
	return failed(natsCheck, fmt.Sprintf("%s is reachable, but: %v", addr, cmp.Or(verdict, err)), natsRemedy(verdict, err, id != nil))
}

func natsRemedy(verdict, err error, secure bool) string {
	switch invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](verdict); {
	case isInvalid && invalid.Reason == x509.Expired:
		return "compare the clocks of both machines; if they agree, renew the server's certificate"
	case verdict != nil:
		return "name the controller's own NATS server, and set tls-dir to certificates that it enrolled"
	case errors.Is(err, nats.ErrSecureConnWanted), !secure && strings.Contains(err.Error(), "tls"):
		return "use TLS at both ends, or insecure at both"
	}
	return "see that this is the NATS port. If so, the server's log says why it refuses: a certificate that it has revoked must be enrolled again"
}

// dialled gives NATS the one connection that we made, so that it cannot go on to
// other servers that this one tells of.
type dialled struct{ conn net.Conn }

func (d *dialled) Dial(string, string) (net.Conn, error) {
	conn := d.conn
	if d.conn = nil; conn == nil {
		return nil, errors.New("it refuses the connection")
	}
	return conn, nil
}
