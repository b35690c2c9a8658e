package cli

import (
	"context"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pathpulse/pathpulse/controller"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// startClustered runs a controller on that state directory, with the certificates in DIR-tls.
// Without a URL it is a lone one, with its own.
func startClustered(t *testing.T, stateDir, url string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	ready, ended := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		config := controller.Config{
			Name: stateDir, StateDir: stateDir, TLSDir: stateDir + "-tls", NATS: url, Listen: "127.0.0.1:0",
			Ready: func(func(context.Context) error) { close(ready) }, Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
		}
		if url == "" {
			config.TLSDir, config.NATSListen = "", "127.0.0.1:0"
		}
		if err := controller.Run(ctx, config); err != nil {
			t.Error(err)
		}
	}()
	stop = func() { cancel(); <-ended }
	t.Cleanup(stop)
	select {
	case <-ready:
	case <-ended:
		t.FailNow()
	}
	return stop
}

// startClusterNATS enrols the controllers "keyed", which has the authority, and "keyless", and starts a server for them.
func startClusterNATS(t *testing.T) (own *pki.Identity, url string, stopNATS func()) {
	isolate(t)
	own, err := pki.Bootstrap("keyed", pki.Controller, "controller")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"keyed", "keyless"} {
		pathpulse(t, "enrol", "controller", name, "--state-dir", "keyed", "--out", name+"-tls").succeeds()
	}
	nats, err := natsserver.NewServer(&natsserver.Options{
		Host: "127.0.0.1", Port: natsserver.RANDOM_PORT, NoSigs: true, JetStream: true, StoreDir: t.TempDir(), SyncAlways: true,
		TLSConfig: own.ServerTLS(), TLSVerify: true, TLSTimeout: 60,
	})
	if err != nil {
		t.Fatal(err)
	}
	stopNATS = func() { nats.Shutdown(); nats.WaitForShutdown() }
	t.Cleanup(stopNATS)
	if nats.Start(); !nats.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	return own, nats.Addr().String(), stopNATS
}

func TestIdentityCommandsWorkOnAnyControllerAndSayHowFarTheyGot(t *testing.T) {
	own, url, stopNATS := startClusterNATS(t)
	stopKeyed, stopKeyless := startClustered(t, "keyed", url), startClustered(t, "keyless", url)
	on := func(stateDir, line string) outcome {
		return withInput(t, "correct horse", append(strings.Fields(line), "--state-dir", stateDir)...)
	}

	on("keyless", "enrol admin noc --out noc").succeeds()
	noc, err := pki.Load("noc")
	if err != nil || own.CheckTrusted(noc.Own().Leaf()) != nil {
		t.Fatalf("the enrolled identity is of no use: %v", err)
	}
	on("keyless", "user add admin noc --password-stdin").prints(`Added admin "noc". The cluster has stored that.`)
	on("keyed", "user list").prints(`admin "noc": 0 SSH keys and a password`)
	on("keyed", "revoke agent noc").fails(`did you mean admin "noc"?`)
	on("keyed", "revoke admin Noc").fails(`did you mean admin "noc"?`)
	if typo := on("keyed", "revoke admin nco"); !strings.Contains(typo.stderr, `no certificate of admin "nco" is known`) {
		t.Errorf("a typo gives %+v", typo)
	}

	stopKeyless()
	on("keyless", "revoke admin noc").mentions("Removed their SSH keys and password. The cluster has stored that.")
	if users := on("keyed", "user list").succeeds(); users != "" {
		t.Errorf("the other controller has %s", users)
	}
	on("keyless", "enrol admin noc --out again").succeeds()
	for folder, want := range map[string]bool{"noc": true, "again": false} {
		id, err := pki.Load(folder)
		if err != nil {
			t.Fatal(err)
		}
		list, _ := os.ReadFile("keyed/revoked.crl")
		if err := id.AcceptLists(list); err != nil || (id.CheckRevoked(id.Own().Leaf()) != nil) != want {
			t.Errorf("%s should be revoked: %v; %v", folder, want, err)
		}
	}

	// A copy of the authority that no controller uses is told where the cluster is.
	if err := os.CopyFS("vault/ca", os.DirFS("keyed/ca")); err != nil {
		t.Fatal(err)
	}
	on("vault", "revoke admin noc --nats "+url+" --tls-dir keyed-tls").mentions(`Revoked the certificate of admin "noc". The cluster has stored that.`)
	on("keyed", "revoke admin noc").mentions("is revoked already")

	stopKeyed()
	stopNATS()
	on("keyless", "user add admin later --password-stdin").exits(exitUnreachable).fails("has not reached the cluster", "It is saved in keyless")
	if list := on("keyless", "user list"); !strings.Contains(list.stdout, "later") || !strings.Contains(list.stderr, "this is the last copy") {
		t.Errorf("without the cluster, the list is %+v", list)
	}
}

func TestTheCommandsOfARevokedControllerChangeNothingAndSaySo(t *testing.T) {
	for _, c := range []struct{ revoked, revoker, other string }{
		{"keyed", "keyless", "keyless"},
		{"keyless", "keyless", "keyed"},
	} {
		t.Run(c.revoked+" by "+c.revoker, func(t *testing.T) {
			_, url, _ := startClusterNATS(t)
			stop := startClustered(t, c.revoked, url)
			startClustered(t, c.other, url)
			on := func(stateDir, line string) outcome {
				return withInput(t, "correct horse", append(strings.Fields(line), "--state-dir", stateDir)...)
			}
			on(c.other, "user add admin noc --password-stdin").succeeds()
			on(c.revoker, "revoke controller "+c.revoked).mentions("The cluster has stored that.", "CN="+c.revoked+",OU=controller", "users.conf")
			for range 2 { // While it runs, and once it has stopped.
				for _, line := range []string{"user remove noc", "user add admin eve --password-stdin", "revoke admin noc", "user list"} {
					on(c.revoked, line).exits(exitDenied).fails("this controller is revoked")
				}
				stop()
			}
			on(c.other, "user list").prints(`admin "noc": 0 SSH keys and a password`)
			on(c.other, "revoke controller "+c.revoked).mentions("is revoked already")
		})
	}
}
