package pki

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"log/slog"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
)

// keep returns a keeper that has merged once.
func keep(t *testing.T, dir string, id *Identity) *Keeper {
	k := must(NewKeeper(dir, id, quiet))
	t.Cleanup(k.Close)
	check(t, k.Merge(NewAccess()))
	return k
}

func TestANameIsRevokedUpToNowWithoutARecordOrAKey(t *testing.T) {
	dir, a := newStateDir(t)
	controller, agent, old := enrol(t, a, Controller, "noc2"), enrol(t, a, Agent, "pe1"), enrol(t, a, Admin, "noc")
	keyless := t.TempDir()
	if outcome := must(RevokeName(keyless, old.holder)); outcome.Known != 0 {
		t.Errorf("got %+v", outcome)
	}
	// The authority has not heard of it yet.
	renewed, again := must(a.reissue(leaf(old))), enrol(t, a, Admin, "noc")

	k := keep(t, keyless, controller)
	check(t, agent.AcceptLists(controller.Lists()))
	for _, id := range []*Identity{controller, agent} {
		wantError(t, id.CheckRevoked(leaf(old)), "was revoked")
		wantError(t, id.CheckRevoked(renewed), "was revoked")
		check(t, id.CheckRevoked(leaf(again)))
	}

	shared, _ := k.Access()
	check(t, keep(t, dir, enrol(t, a, Controller, "noc1")).Merge(shared))
	if crl := must(a.published()).crls[0]; len(crl.RevokedCertificateEntries) != 2 {
		t.Errorf("the authority lists %d certificates", len(crl.RevokedCertificateEntries))
	}
}

func TestANameIsEnrolledAgainEvenIfTheRevokersClockWasAhead(t *testing.T) {
	dir, a := newStateDir(t)
	controller, news := enrol(t, a, Controller, "noc1"), NewAccess()
	news.Revoked.Add(Revocation{Agent, "pe1", time.Now().Add(time.Hour)})
	k := keep(t, dir, controller)
	check(t, k.Merge(news))
	again := enrol(t, a, Agent, "pe1")
	check(t, controller.CheckRevoked(leaf(again)))

	must(RevokeName(dir, again.holder))
	check(t, k.Merge(NewAccess()))
	wantError(t, controller.CheckRevoked(leaf(again)), "was revoked")
}

func TestOnlyAnAuthorityOrAControllerInGoodStandingRevokesNames(t *testing.T) {
	dir, a := newStateDir(t)
	id, victim, former := enrol(t, a, Agent, "pe1"), enrol(t, a, Admin, "noc"), enrol(t, a, Controller, "former")
	check(t, id.AcceptLists(revoke(dir, former)))
	signedBy := func(signer *Identity) *notice {
		c := signer.credentials.Load()
		return must(signNotice(RevokedNames{victim.holder: time.Now()}, c.chain, c.pair.PrivateKey))
	}
	altered := signedBy(enrol(t, a, Controller, "noc1"))
	altered.raw = bytes.Replace(altered.raw, []byte(`"noc"`), []byte(`"nod"`), 1)
	for want, n := range map[string]*notice{
		"is not a controller":        signedBy(enrol(t, a, Agent, "pe2")),
		`"former" was revoked`:       signedBy(former),
		"not signed by an authority": signedBy(enrol(t, newAuthority(t), Controller, "noc1")),
		"verification failure":       altered,
	} {
		wantError(t, id.AcceptLists(n.encode()), want)
		check(t, id.CheckRevoked(leaf(victim)))
	}
}

func TestListsThatWentSeparateWaysAddUp(t *testing.T) {
	dir, a := newStateDir(t)
	holders := []*Identity{enrol(t, a, Admin, "first"), enrol(t, a, Admin, "second"), enrol(t, a, Admin, "third")}
	agent, controller := enrol(t, a, Agent, "pe1"), enrol(t, a, Controller, "noc1")
	stop := must(agent.Watch(t.TempDir(), quiet))
	// Copies of one authority counted their lists each by itself.
	for i, number := range []int64{2, 1, 2} {
		template := &x509.RevocationList{Number: big.NewInt(number), NextUpdate: time.Now(),
			RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: leaf(holders[i]).SerialNumber, RevocationTime: time.Now()}}}
		check(t, agent.AcceptLists(encodeList(must(x509.CreateRevocationList(rand.Reader, template, a.pair.Leaf, a.pair.PrivateKey.(crypto.Signer))))))
	}
	stop()
	restarted := must(Load(agent.dir))
	check(t, restarted.restoreLists(agent.revoked.file))
	for _, id := range holders {
		wantError(t, restarted.CheckRevoked(leaf(id)), "was revoked")
	}

	check(t, controller.AcceptLists(restarted.Lists()))
	keep(t, dir, controller)
	if crls := must(parseLists(controller.Lists())); len(crls) != 1 || len(crls[0].RevokedCertificateEntries) != 3 || crls[0].Number.Int64() <= 2 {
		t.Errorf("the authority has made %d lists of them, the first with %d entries", len(crls), len(crls[0].RevokedCertificateEntries))
	}
}

func TestACertificateThatIsOnlySentAlongIsNotTakenForOneOfOurs(t *testing.T) {
	dir, a := newStateDir(t)
	controller := enrol(t, a, Controller, "noc1")
	k := keep(t, dir, controller)
	check(t, controller.CheckRevoked(leaf(enrol(t, newAuthority(t), Admin, "stranger"))))
	check(t, k.Merge(NewAccess()))
	if access, _ := k.Access(); len(access.issuedTo(Peer{"stranger", Admin})) > 0 {
		t.Error("another authority's certificate is on record")
	}
}

func describeUsers(dir string) string {
	var all []string
	for _, u := range must(UsersOf(dir).List()) {
		all = append(all, u.Name+":"+string(u.Role)+":"+u.PasswordHash)
	}
	return strings.Join(all, " ")
}

// firstReleaseUsers writes a users.json as that release did, some hours ago.
func firstReleaseUsers(t *testing.T, hoursAgo time.Duration, entries string) string {
	dir := t.TempDir()
	file, written := filepath.Join(dir, "users.json"), time.Now().Add(-hoursAgo*time.Hour)
	check(t, os.WriteFile(file, []byte(`{"format": 1, "users": [`+entries+`]}`), 0o600))
	check(t, os.Chtimes(file, written, written))
	return dir
}

func TestTheFirstReleasesUsersMergeAlikeInEitherOrder(t *testing.T) {
	for _, reversed := range []bool{false, true} {
		dirs := []string{
			firstReleaseUsers(t, 2, `{"name": "demoted", "role": "read-only", "password-hash": "a"}, {"name": "changed", "role": "admin", "password-hash": "old"},
				{"name": "same", "role": "admin", "password-hash": "s"}`),
			firstReleaseUsers(t, 1, `{"name": "demoted", "role": "admin", "password-hash": "b"}, {"name": "changed", "role": "admin", "password-hash": "new"},
				{"name": "same", "role": "admin", "password-hash": "s"}, {"name": "only", "role": "admin", "password-hash": "o"}`),
		}
		if reversed {
			dirs[0], dirs[1] = dirs[1], dirs[0]
		}
		var log bytes.Buffer
		k := must(NewKeeper(dirs[0], nil, slog.New(slog.NewTextHandler(&log, nil))))
		other, _ := keep(t, dirs[1], nil).Access()
		check(t, k.Merge(other))
		if got := describeUsers(dirs[0]); got != "changed:admin:new demoted:read-only:a only:admin:o same:admin:s" {
			t.Errorf("got %s", got)
		}
		if text := log.String(); strings.Count(text, "different entries") != 2 || strings.Contains(text, "user=only") == reversed {
			t.Errorf("the log has:\n%s", text)
		}
	}
}

func TestARemovedUserDoesNotComeBackThroughAMerge(t *testing.T) {
	// Its authority has revoked read-only "former", and it has the user "collector".
	dir := storedtest.Unpack(t, storedtest.ControllerState)
	k := keep(t, dir, nil)
	check(t, UsersOf(dir).Remove("collector"))
	late := firstReleaseUsers(t, 0, `{"name": "former", "role": "read-only", "password-hash": "f"}, {"name": "collector", "role": "admin", "password-hash": "c"}`)
	other := keep(t, late, nil)
	theirs, _ := other.Access()
	check(t, k.Merge(theirs))
	ours, _ := k.Access()
	check(t, other.Merge(ours))
	if got := describeUsers(dir) + describeUsers(late); got != "" {
		t.Errorf("got %s", got)
	}

	check(t, UsersOf(late).Put(User{Name: "collector", Role: ReadOnly, PasswordHash: "again"}))
	check(t, other.Merge(NewAccess()))
	check(t, k.Merge(theirs))
	if got := describeUsers(dir); got != "collector:read-only:again" {
		t.Errorf("after adding the user again: %s", got)
	}
}

func TestAReplacedPasswordDoesNotComeBackThroughARestore(t *testing.T) {
	dir, a := newStateDir(t)
	controller, backup := enrol(t, a, Controller, "noc1"), t.TempDir()
	check(t, UsersOf(dir).Put(User{Name: "noc", Role: Admin, PasswordHash: "leaked"}))
	check(t, os.CopyFS(backup, os.DirFS(dir)))
	check(t, UsersOf(dir).Put(User{Name: "noc", Role: Admin, PasswordHash: "new"}))
	keep(t, dir, controller)

	restored := must(Load(controller.dir))
	check(t, restored.AcceptLists(controller.Lists()))
	keep(t, backup, restored)
	if now, then := describeUsers(dir), describeUsers(backup); now != "noc:admin:new" || then != "" {
		t.Errorf("got %q, and after the restore %q", now, then)
	}
}

func TestARemovalHoldsOnAControllerThatCannotWriteIt(t *testing.T) {
	dir := firstReleaseUsers(t, 1, `{"name": "noc", "role": "admin", "password-hash": "a"}`)
	k := keep(t, dir, nil)
	moved := filepath.Join(t.TempDir(), "moved")
	check(t, os.Rename(dir, moved)) // Permissions would not stop root.
	news := NewAccess()
	news.Revoked.Add(Revocation{anyLogin, "noc", time.Now()})
	news.AddUser(User{Name: "other", Role: ReadOnly, PasswordHash: "b", Added: time.Now()})
	if k.Merge(news) == nil {
		t.Error("the failure is not reported")
	}
	check(t, os.Rename(moved, dir))
	if got := describeUsers(dir); got != "other:read-only:b" {
		t.Errorf("in force: %s", got)
	}
	check(t, k.Merge(NewAccess()))
	if stored := must(UsersOf(dir).read()); len(stored) != 1 || stored[0].Name != "other" {
		t.Errorf("written once it can: %v", stored)
	}
}

func TestNewerOrDamagedRevocationsAreRefused(t *testing.T) {
	for text, want := range map[string]string{`{"format": 2, "revoked": 7}`: "has format 2", `{"format": 1, "rev`: "is damaged"} {
		dir := t.TempDir()
		check(t, os.WriteFile(filepath.Join(dir, AccessFile), []byte(text), 0o600))
		_, err := NewKeeper(dir, nil, quiet)
		wantError(t, err, want)
		_, err = RevokeName(dir, Peer{"pe1", Agent})
		wantError(t, err, want)
		if data := must(os.ReadFile(filepath.Join(dir, AccessFile))); string(data) != text {
			t.Errorf("it has become %s", data)
		}
	}
}

func TestOnlyAControllerInGoodStandingIsGivenAnEnrolment(t *testing.T) {
	dir, a := newStateDir(t)
	own, former := enrol(t, a, Controller, "noc1"), enrol(t, a, Controller, "former")
	check(t, own.AcceptLists(revoke(dir, former)))
	for want, asker := range map[string]*Identity{"was revoked": former, "is not a controller": enrol(t, a, Admin, "noc")} {
		_, _, err := a.Answer(must(asker.Request(must(NewEnrolment(Peer{"x", Admin}, nil)).Order)), own)
		wantError(t, err, want)
	}
}
