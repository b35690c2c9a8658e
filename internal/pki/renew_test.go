package pki

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/internal/testkit/pkitest"
)

const day = pkitest.Day

// home is a controller's state directory, with its authority.
type home struct {
	t   *testing.T
	dir string
}

func newHome(t *testing.T) home {
	h := home{t, t.TempDir()}
	must(Bootstrap(h.dir, Controller, "controller", "noc.example", "192.0.2.100"))
	return h
}

// start runs a server until the test ends, and returns its log too.
func (h home) start() (*Identity, *strings.Builder) {
	id, log := must(Bootstrap(h.dir, Controller, "controller")), new(strings.Builder)
	h.t.Cleanup(must(id.Watch(h.dir, slog.New(slog.NewTextHandler(log, nil)))))
	return id, log
}

func (h home) age(dir string, left time.Duration) {
	pkitest.Age(h.t, AuthorityDir(h.dir), filepath.Join(dir, CertFile), left)
}

// enrol returns the folder of an identity that has so long left.
func (h home) enrol(role Role, name string, left time.Duration) string {
	dir := h.t.TempDir()
	check(h.t, must(LoadAuthority(AuthorityDir(h.dir))).Issue(dir, role, name))
	h.age(dir, left)
	return dir
}

func TestServerRenewsItsOwnAndAdminsCertificates(t *testing.T) {
	for left, renews := range map[time.Duration]bool{-day: true, time.Minute: true, 364 * day: true, 366 * day: false} {
		h := newHome(t)
		h.age(OwnDir(h.dir), left)
		h.age(AdminDir(h.dir), left)
		before := leaf(must(Load(OwnDir(h.dir))))
		id, _ := h.start()
		for _, got := range []*Identity{id, must(Load(OwnDir(h.dir))), must(Load(AdminDir(h.dir)))} {
			if renewed := time.Until(leaf(got).NotAfter) > 4*365*day; renewed != renews {
				t.Errorf("with %s left, that of %s expires at %s", left, got.holder, leaf(got).NotAfter)
			}
		}
		after := leaf(id)
		if !slices.Equal(after.DNSNames, before.DNSNames) || after.VerifyHostname("192.0.2.100") != nil || after.VerifyHostname("noc.example") != nil {
			t.Errorf("the hosts became %v and %v", after.DNSNames, after.IPAddresses)
		}
		if _, a, b := handshake(t, id.ServerTLS(), must(Load(AdminDir(h.dir))).ClientTLS(IsServer)); a != nil || b != nil {
			t.Errorf("with %s left: %v, %v", left, a, b)
		}
	}
}

func TestRunningServerRenewsWhenTheTimeComes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHome(t)
		h.age(OwnDir(h.dir), RenewAhead+time.Minute)
		h.age(AdminDir(h.dir), RenewAhead+time.Minute)
		id, log := h.start()
		time.Sleep(3 * time.Minute)
		synctest.Wait()
		if Due(leaf(id)) || Due(leaf(must(Load(AdminDir(h.dir))))) || strings.Count(log.String(), "renewed a certificate") != 2 {
			t.Errorf("want two renewals; the log has:\n%s", log)
		}
	})
}

func TestExpiredCertificateWithoutTheAuthoritysKeyIsLoggedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		id := must(LoadWithState(newHome(t).enrol(Agent, "pe1", -day), t.TempDir()))
		w, log := watched(t, id)
		w.poll()
		time.Sleep(time.Second)
		w.poll()
		if strings.Count(log.String(), `\"pe1\" expired at 1999-12-31T00:00:00Z: enrol it again`) != 1 {
			t.Errorf("the log has:\n%s", log)
		}
	})
}

func TestOnlyAValidCertificateOfOursIsRenewed(t *testing.T) {
	h := newHome(t)
	server, _ := h.start()
	renew := func(dir string) error {
		_, err := server.Renew(leaf(must(Load(dir))))
		return err
	}
	wantError(t, renew(h.enrol(Agent, "pe1", -time.Hour)), `"pe1" expired`)
	wantError(t, renew(h.enrol(Agent, "pe2", 400*day)), "needs no renewal yet")
	wantError(t, renew(newHome(t).enrol(Agent, "pe3", day)), "is not in ca.crt")

	// The server has not read the list yet.
	thief := h.enrol(Admin, "noc", day)
	check(t, must(LoadAuthority(AuthorityDir(h.dir))).record(leaf(must(Load(thief))).Raw))
	must(RevokeName(h.dir, Peer{"noc", Admin}))
	wantError(t, renew(thief), `"noc" was revoked`)

	standby := must(LoadWithState(h.enrol(Controller, "standby", 400*day), t.TempDir()))
	if _, err := standby.Renew(leaf(must(Load(h.enrol(Agent, "pe4", day))))); !errors.Is(err, ErrNoAuthority) {
		t.Errorf("without the key: %v", err)
	}
}

func TestRevokedAdminFolderIsNotRenewed(t *testing.T) {
	h := newHome(t)
	h.age(AdminDir(h.dir), day)
	before := leaf(must(Load(AdminDir(h.dir))))
	check(t, must(LoadAuthority(AuthorityDir(h.dir))).record(before.Raw))
	must(RevokeName(h.dir, Peer{"admin", Admin}))
	if id, _ := h.start(); !leaf(must(Load(AdminDir(h.dir)))).Equal(before) || id.RenewalFault() != nil {
		t.Errorf("it was renewed, or that counts as a fault: %v", id.RenewalFault())
	}
}

func TestRenewalIsIssuedOnceAndCanBeRevoked(t *testing.T) {
	h := newHome(t)
	server, _ := h.start()
	old := leaf(must(Load(h.enrol(Agent, "pe1", day))))
	next := must(server.Renew(old))
	if !must(server.Renew(old)).Equal(next) {
		t.Error("asking again made another certificate")
	}
	must(RevokeName(h.dir, Peer{"pe1", Agent}))
	check(t, server.takeLists(filepath.Join(AuthorityDir(h.dir), listFile)))
	wantError(t, server.CheckTrusted(old), "was revoked")
	wantError(t, server.CheckTrusted(next), "was revoked")
}

func TestRenewalOutlastsARestartWhereTheFolderCannotBeWritten(t *testing.T) {
	h, state := newHome(t), t.TempDir()
	server, _ := h.start()
	dir := h.enrol(Agent, "pe1", day)
	pkitest.Protect(t, filepath.Join(dir, CertFile))
	id := must(LoadWithState(dir, state))
	old := leaf(id)
	next := must(server.Renew(old))
	wantError(t, must(Load(dir)).Install(next), "cannot replace")
	check(t, id.Install(next))
	w, _ := watched(t, id)
	w.poll()
	if !leaf(id).Equal(next) || !leaf(must(LoadWithState(dir, state))).Equal(next) || !leaf(must(Load(dir))).Equal(old) {
		t.Error("want the renewal in use, also after a restart, and the folder untouched")
	}

	// An enrolment takes its place, even one that expires sooner.
	enrolled := filesOf(must(Load(h.enrol(Agent, "pe1", 400*day))))
	put(t, dir, enrolled)
	wantError(t, id.Install(next), "not a later one")
	if w.poll(); !filesOf(id).equal(enrolled) {
		t.Error("the new enrolment is not in use")
	}
}

func TestInstallRefusesWhatIsNoRenewal(t *testing.T) {
	h := newHome(t)
	dir := h.enrol(Agent, "pe1", time.Hour)
	earlier := leaf(must(Load(dir)))
	h.age(dir, day)
	id := must(Load(dir))
	before := filesOf(id)
	wantError(t, id.Install(earlier), "not a later one")
	wantError(t, id.Install(leaf(must(Load(h.enrol(Agent, "pe1", 400*day))))), "not a later one")
	wantError(t, id.Install(must(newAuthority(t).reissue(leaf(id)))), "the certificate offered is from")
	if !filesOf(id).equal(before) || !filesOf(must(Load(dir))).equal(before) {
		t.Error("the certificate changed")
	}
}

func TestTrustEndsAtExpiryUnlessTheKeyWasRenewed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHome(t)
		server := must(Bootstrap(h.dir, Controller, "controller"))
		left, renewed := leaf(must(Load(h.enrol(Admin, "noc", time.Hour)))), leaf(must(Load(h.enrol(Admin, "noc", time.Hour))))
		ends, cancel := server.WhileTrusted(t.Context(), left)
		defer cancel()
		lasts, cancel := server.WhileTrusted(t.Context(), renewed)
		defer cancel()
		must(server.Renew(renewed))

		time.Sleep(time.Hour - time.Second)
		synctest.Wait()
		check(t, ends.Err())
		time.Sleep(2 * time.Second)
		synctest.Wait()
		wantError(t, context.Cause(ends), `"noc" expired at 2000-01-01T01:00:00Z`)
		check(t, lasts.Err())
		_, err := server.Renew(renewed)
		wantError(t, err, "expired")
	})
}

func TestTrustEndsWithTheAuthority(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, other := newHome(t), newHome(t)
		bundle := filepath.Join(OwnDir(h.dir), CAFile)
		ours := must(os.ReadFile(bundle))
		check(t, os.WriteFile(bundle, slices.Concat(ours, must(os.ReadFile(filepath.Join(OwnDir(other.dir), CAFile)))), 0o600))
		server, _ := h.start()
		guest, cancel := server.WhileTrusted(t.Context(), leaf(must(Load(AdminDir(other.dir)))))
		defer cancel()
		admin, cancel := server.WhileTrusted(t.Context(), leaf(must(Load(AdminDir(h.dir)))))
		defer cancel()
		synctest.Wait()
		check(t, guest.Err())

		check(t, os.WriteFile(bundle, ours, 0o600))
		pkitest.Age(t, AuthorityDir(h.dir), bundle, time.Minute)
		time.Sleep(2 * pollInterval)
		synctest.Wait()
		wantError(t, context.Cause(guest), `the authority of admin "admin" is not in ca.crt`)
		check(t, admin.Err())
		time.Sleep(time.Minute)
		synctest.Wait()
		wantError(t, context.Cause(admin), `the authority "pathpulse CA`)
	})
}
