package pki

import (
	"bytes"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"log/slog"
	"math/big"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

var quiet = slog.New(slog.DiscardHandler)

func newStateDir(t *testing.T) (string, *Authority) {
	dir := t.TempDir()
	return dir, must(OpenAuthority(AuthorityDir(dir)))
}

// revoke returns the new list.
func revoke(stateDir string, id *Identity) []byte {
	must(RevokeName(stateDir, id.holder))
	return must(os.ReadFile(filepath.Join(AuthorityDir(stateDir), listFile)))
}

func TestRevocationHitsEveryCertificateOfOneHolder(t *testing.T) {
	dir, a := newStateDir(t)
	server := enrol(t, a, Controller, "main")
	first, second, namesake := enrol(t, a, Agent, "pe1"), enrol(t, a, Agent, "pe1"), enrol(t, a, Admin, "pe1")
	ctx, cancel := server.WhileTrusted(t.Context(), leaf(first))
	defer cancel()
	check(t, server.AcceptLists(revoke(dir, first)))

	const revoked = `"pe1" was revoked`
	<-ctx.Done()
	wantError(t, context.Cause(ctx), revoked)
	for _, id := range []*Identity{first, second} {
		_, err, _ := handshake(t, server.ServerTLS(), id.ClientTLS(IsServer))
		wantError(t, err, revoked)
		_, _, err = handshake(t, id.ServerTLS(), server.ClientTLS(IsServer))
		wantError(t, err, revoked)
	}
	for _, id := range []*Identity{namesake, enrol(t, a, Agent, "pe1")} {
		if _, err, _ := handshake(t, server.ServerTLS(), id.ClientTLS(IsServer)); err != nil {
			t.Errorf("%s: %v", id.holder, err)
		}
	}
	_, err := server.verifyServer([]*x509.Certificate{leaf(enrol(t, newAuthority(t), Agent, "pe1"))})
	wantError(t, err, "another authority")
}

func TestOnlyANewerListOfOurAuthorityIsAccepted(t *testing.T) {
	dir, a := newStateDir(t)
	id, noc, oncall := enrol(t, a, Agent, "pe1"), enrol(t, a, Admin, "noc"), enrol(t, a, Admin, "oncall")
	older, newer := revoke(dir, noc), revoke(dir, oncall)
	check(t, id.AcceptLists(newer))
	check(t, id.AcceptLists(newer))

	// An empty list in our authority's name.
	sign := func(by *Authority, number int64, extensions ...pkix.Extension) []byte {
		issuer := *by.pair.Leaf
		issuer.RawSubject = a.pair.Leaf.RawSubject
		template := &x509.RevocationList{Number: big.NewInt(number), NextUpdate: time.Now(), ExtraExtensions: extensions}
		return encodeList(must(x509.CreateRevocationList(rand.Reader, template, &issuer, by.pair.PrivateKey.(crypto.Signer))))
	}
	for want, data := range map[string][]byte{
		"is no newer than":           older,
		"list number 2 of":           sign(a, 2),
		"not signed by an authority": sign(newAuthority(t), 3),
		"is a delta":                 sign(a, 3, pkix.Extension{Id: deltaIndicator, Critical: true, Value: []byte{2, 1, 2}}),
		"cut short":                  newer[:len(newer)/2],
		"no PEM block":               nil,
	} {
		wantError(t, id.AcceptLists(data), want)
		if !bytes.Equal(id.Lists(), newer) {
			t.Fatalf("%q replaced the list", want)
		}
	}
}

func TestListOutlastsARestartAndTheLossOfItsSource(t *testing.T) {
	dir, a := newStateDir(t)
	id, noc, oncall := enrol(t, a, Controller, "main"), enrol(t, a, Admin, "noc"), enrol(t, a, Admin, "oncall")
	restart := func() *Identity {
		id := must(Load(id.dir))
		must(id.Watch(dir, quiet))()
		return id
	}
	revoke(dir, noc)
	wantError(t, restart().CheckRevoked(leaf(noc)), "was revoked")
	check(t, os.Remove(filepath.Join(a.dir, listFile)))
	wantError(t, restart().CheckRevoked(leaf(noc)), "was revoked")

	revoke(dir, oncall)
	wantError(t, restart().CheckRevoked(leaf(noc)), "was revoked")
	wantError(t, restart().CheckRevoked(leaf(oncall)), "was revoked")

	check(t, os.WriteFile(keptLists(dir), []byte("damaged"), 0o600))
	_, err := id.Watch(dir, quiet)
	wantError(t, err, keptLists(dir))
}

func TestListThatCannotBeKeptStillApplies(t *testing.T) {
	dir, a := newStateDir(t)
	id, noc := enrol(t, a, Agent, "pe1"), enrol(t, a, Admin, "noc")
	missing, data := filepath.Join(t.TempDir(), "missing"), revoke(dir, noc)
	must(id.Watch(missing, quiet))()
	wantError(t, id.AcceptLists(data), "cannot be kept")
	wantError(t, id.CheckRevoked(leaf(noc)), "was revoked")

	check(t, os.Mkdir(missing, 0o700))
	check(t, id.AcceptLists(data))
	if absent(keptLists(missing)) {
		t.Error("the second try did not keep the list")
	}
}

func TestRevocationsAtOnceLoseNoEntry(t *testing.T) {
	dir, a := newStateDir(t)
	var users []*Identity
	for i := range 8 {
		users = append(users, enrol(t, a, Admin, fmt.Sprint(i)))
	}
	var all sync.WaitGroup
	for _, user := range users {
		all.Go(func() { revoke(dir, user) })
	}
	all.Wait()
	if crl := must(readBundle(filepath.Join(a.dir, listFile))).crls[0]; len(crl.RevokedCertificateEntries) != len(users) {
		t.Errorf("list number %d has %d entries", crl.Number, len(crl.RevokedCertificateEntries))
	}
}
