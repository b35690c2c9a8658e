package pki

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func filesOf(id *Identity) identityFiles { return id.credentials.Load().files }

func put(t *testing.T, dir string, f identityFiles) {
	t.Helper()
	for name, data := range map[string][]byte{CAFile: f.ca, CertFile: f.cert, KeyFile: f.key} {
		check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
}

// watched returns a watcher that the test polls itself, and its log.
func watched(t *testing.T, id *Identity) (*watcher, *strings.Builder) {
	log := new(strings.Builder)
	return newWatcher(id, t.TempDir(), slog.New(slog.NewTextHandler(log, nil))), log
}

func TestConfigsMadeEarlierFollowAChangeOfAuthority(t *testing.T) {
	old, next := newAuthority(t), newAuthority(t)
	id := enrol(t, old, Agent, "pe1")
	server, client := id.ServerTLS(), id.ClientTLS(IsServer)
	w, _ := watched(t, id)
	oldPeer, nextPeer := enrol(t, old, Controller, "main"), enrol(t, next, Controller, "main")
	talksTo := func(peer *Identity, want bool) {
		t.Helper()
		_, a, b := handshake(t, server, peer.ClientTLS(IsServer))
		_, c, d := handshake(t, peer.ServerTLS(), client)
		if (a == nil && b == nil) != want || (c == nil && d == nil) != want {
			t.Errorf("want success %v; as server: %v, %v; as client: %v, %v", want, a, b, c, d)
		}
	}
	talksTo(nextPeer, false)

	renewed := filesOf(enrol(t, next, Agent, "pe1"))
	put(t, id.dir, renewed)
	w.poll()
	talksTo(nextPeer, true)
	talksTo(oldPeer, false)

	// Only the bundles change.
	both := slices.Concat(filesOf(oldPeer).ca, renewed.ca)
	put(t, id.dir, identityFiles{both, renewed.cert, renewed.key})
	put(t, oldPeer.dir, identityFiles{both, filesOf(oldPeer).cert, filesOf(oldPeer).key})
	w.poll()
	talksTo(must(Load(oldPeer.dir)), true)
}

func TestBadRenewalKeepsTheLastGoodAndIsLoggedOnce(t *testing.T) {
	a := newAuthority(t)
	good, foreign := filesOf(enrol(t, a, Agent, "pe1")), filesOf(enrol(t, newAuthority(t), Agent, "pe1"))
	half := func(data []byte) []byte { return data[:len(data)/2] }
	for want, files := range map[string]identityFiles{
		"tls.crt: a PEM block is cut short": {good.ca, half(good.cert), good.key},
		"ca.crt: a PEM block is cut short":  {slices.Concat(good.ca, half(foreign.ca)), good.cert, good.key},
		"ca.crt: it holds no PEM block":     {nil, good.cert, good.key},
		"PEM data in key input":             {good.ca, good.cert, half(good.key)},
		"private key does not match":        {good.ca, good.cert, foreign.key},
		"does not verify against ca.crt":    {good.ca, foreign.cert, foreign.key},
		"tls.crt is that of agent":          filesOf(enrol(t, a, Agent, "pe2")),
		"tls.crt is that of admin":          filesOf(enrol(t, a, Admin, "pe1")),
	} {
		id := enrol(t, a, Agent, "pe1")
		before := leaf(id)
		w, log := watched(t, id)
		put(t, id.dir, files)
		w.poll()
		w.poll()
		if leaf(id) != before || strings.Count(log.String(), want) != 1 {
			t.Errorf("want the old certificate and one line with %q; the log has:\n%s", want, log)
		}
		put(t, id.dir, good)
		if w.poll(); !filesOf(id).equal(good) {
			t.Errorf("after %q, good files were not loaded:\n%s", want, log)
		}
	}
}
