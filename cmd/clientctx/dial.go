package clientctx

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
)

// How often a command that keeps running looks for new revocations, and tries to renew.
const (
	listInterval  = 5 * time.Second
	renewInterval = 24 * time.Hour
)

// Dial returns a client for the context's server, which may be a controller or
// an agent. It refuses a server on the revocation lists that are at hand.
func (c Context) Dial() (*gnmiclient.Client, error) {
	client, _, err := c.dial()
	return client, err
}

func (c Context) dial() (*gnmiclient.Client, *pki.Identity, error) {
	if c.Insecure {
		client, err := gnmiclient.Dial(c.Server, nil, nil)
		return client, nil, err
	}
	if c.TLSDir == "" {
		return nil, nil, fmt.Errorf("no certificates for %s: give --tls-dir DIR, such as the admin folder in its state directory, or --insecure if it runs so", c.Server)
	}
	home, _ := Home() // Without one, only the identity's folder keeps anything.
	id, err := pki.LoadClient(c.TLSDir, home)
	if err != nil {
		return nil, nil, err
	}
	if err := id.CheckExpiry(); err != nil {
		return nil, nil, refusal{fmt.Errorf("certificates in %s: %w", c.TLSDir, err)}
	}
	client, err := gnmiclient.DialAs(id, c.Server, id.ClientTLS(pki.IsServer), nil)
	return client, id, err
}

// refusal is what the next handshake would fail with, and has the code of that.
type refusal struct{ error }

func (e refusal) GRPCStatus() *status.Status { return status.New(codes.Unavailable, e.Error()) }

// Connect is Dial for a server that must answer now. It also learns the server's revocation
// lists, and has the client's certificate renewed if that is due. What fails of those two
// does not stop the command, and is among the warnings.
func (c Context) Connect(ctx context.Context) (client *gnmiclient.Client, warnings []error, err error) {
	// The first server to answer may tell of its own revocation. The next try then passes it over.
	for range strings.Count(c.Server, ",") + 1 {
		client, warnings, err = c.connectOnce(ctx)
		if _, refused := errors.AsType[refusal](err); !refused {
			break
		}
	}
	return client, warnings, err
}

func (c Context) connectOnce(ctx context.Context) (client *gnmiclient.Client, warnings []error, err error) {
	client, id, err := c.dial()
	if err != nil || id == nil {
		return client, nil, err
	}
	lists, server, err := client.RevocationLists(ctx)
	if status.Code(err) == codes.Unavailable {
		client.Close()
		return nil, nil, err
	}
	// After any other refusal, the command's own call tells whether that matters.
	if err := id.LearnLists(lists); err != nil {
		warnings = append(warnings, err)
	}
	if err := id.CheckTrusted(server...); err != nil {
		client.Close()
		return nil, nil, refusal{fmt.Errorf("cannot talk to %s: %w", c.Server, err)}
	}
	if err := renew(ctx, client, id); err != nil {
		warnings = append(warnings, fmt.Errorf("certificates in %s: %w", c.TLSDir, err))
	}
	go keepUp(client, id)
	return client, warnings, nil
}

// renew returns an error only if the certificate is close to its expiry, and stays so.
// The open connection goes on, since the server knows the successor.
func renew(ctx context.Context, client *gnmiclient.Client, id *pki.Identity) error {
	var err error
	if pki.Due(id.Own().Leaf()) {
		var renewed *x509.Certificate
		if renewed, err = client.RenewCertificate(ctx); err == nil {
			err = id.Install(renewed)
		}
	}
	expires := id.Own().Expires()
	if time.Until(expires) > pki.Notice {
		return nil
	}
	date := expires.UTC().Format(time.RFC3339)
	if err == nil {
		return fmt.Errorf("their authority expires at %s: change to a new one", date)
	}
	return fmt.Errorf("they expire at %s, and were not renewed (%w): use them with a controller that has their authority, or enrol again", date, err)
}

// keepUp does for a command that lasts what Connect did, until the client is closed.
// What fails here is tried again, and is reported by the next command.
func keepUp(client *gnmiclient.Client, id *pki.Identity) {
	for lists, renewals := time.Tick(listInterval), time.Tick(renewInterval); ; {
		select {
		case <-client.Closed():
			return
		case <-lists:
			followLists(client, id)
		case <-renewals:
			_ = renew(context.Background(), client, id)
		}
	}
}

func followLists(client *gnmiclient.Client, id *pki.Identity) {
	_ = id.ReadClientLists()
	ctx, cancel := context.WithTimeout(context.Background(), listInterval)
	defer cancel()
	if lists, _, err := client.RevocationLists(ctx); err == nil {
		_ = id.LearnLists(lists)
	}
}
