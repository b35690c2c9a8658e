package controller

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
)

func writeFile(dir, name, text string) {
	must(0, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

func readFile(dir, name string) string { return string(must(os.ReadFile(filepath.Join(dir, name)))) }

// firstReleaseDir is the state directory of a controller of that release's cluster which lacked
// the authority. It has one user, who has made one commit, and a list that revokes one holder.
func firstReleaseDir(t *testing.T, authorityDir, user string, revoked *pki.Identity) string {
	dir := t.TempDir()
	writeFile(dir, "state.format", "pathpulse-state 1\n")
	entry := must(json.Marshal(must(pki.NewUser(user, pki.Admin, nil, []byte("correct horse")))))
	writeFile(dir, "users.json", fmt.Sprintf(`{"format": 1, "users": [%s]}`, entry))
	writeFile(dir, "commits.jsonl", fmt.Sprintf(`{"version":1,"time":"2026-12-25T10:00:00Z","user":%q,"changes":1,"set":["/network/nodes[name=p]"]}`+"\n", user))

	// Each copy of the authority counted its lists from 1.
	authority := must(tls.LoadX509KeyPair(filepath.Join(authorityDir, "ca.crt"), filepath.Join(authorityDir, "ca.key")))
	list := &x509.RevocationList{
		Number: big.NewInt(1), NextUpdate: authority.Leaf.NotAfter,
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: revoked.Own().Leaf().SerialNumber, RevocationTime: time.Now()}},
	}
	der := must(x509.CreateRevocationList(rand.Reader, list, authority.Leaf, authority.PrivateKey.(crypto.Signer)))
	writeFile(dir, "revoked.crl", string(pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der})))
	return dir
}

func userNames(stateDir string) (names []string) {
	for _, u := range must(pki.UsersOf(stateDir).List()) {
		names = append(names, u.Name)
	}
	return names
}

func TestThreeControllersOfTheFirstReleaseMergeAsEachIsUpgraded(t *testing.T) {
	t.Parallel()
	// Its authority has revoked read-only "former", and it has the user "collector".
	keyed := storedtest.Unpack(t, storedtest.ControllerState)
	for _, name := range []string{"nats", "rollback.journal"} { // No controller may dial the routers in these.
		must(0, os.RemoveAll(filepath.Join(keyed, name)))
	}
	authorityDir := pki.AuthorityDir(keyed)
	s := &site{t: t, dir: keyed, authority: must(pki.LoadAuthority(authorityDir))}
	second, third, admin := s.issue(pki.Admin, "second"), s.issue(pki.Admin, "third"), s.issue(pki.Admin, "stayer")
	former := recordedCertificate(t, authorityDir, "former")
	dirs := []string{firstReleaseDir(t, authorityDir, "day", second), keyed, firstReleaseDir(t, authorityDir, "night", third)}
	server := startOutsideServer(t, "always", s.issue(pki.Controller, "nats1"))

	steps := []struct {
		users   []string
		revoked []*x509.Certificate
	}{
		{[]string{"day"}, []*x509.Certificate{second.Own().Leaf()}},
		{[]string{"collector", "day"}, []*x509.Certificate{second.Own().Leaf(), former}},
		{[]string{"collector", "day", "night"}, []*x509.Certificate{second.Own().Leaf(), former, third.Own().Leaf()}},
	}
	var upgraded []*site
	var record []string
	for i, step := range steps {
		record = append(record, slices.Collect(strings.Lines(readFile(dirs[i], "commits.jsonl")))...)
		slices.Sort(record)
		m := &site{t: t, dir: dirs[i], gnmi: newDoor(t), nats: newDoor(t)}
		name := fmt.Sprint("noc", i+1)
		m.start(func(c *Config) {
			c.Name, c.IntentFile, c.NATS, c.NATSListen = name, "", server, ""
			c.TLSDir = s.enrol(t.TempDir(), pki.Controller, name)
		})
		m.awaitService(admin, true)
		upgraded = append(upgraded, m)

		for j, each := range upgraded {
			eventually(t, fmt.Sprintf("controller %d of %d to have it all", j+1, i+1), func() bool {
				return slices.Equal(userNames(each.dir), step.users) &&
					slices.Equal(slices.Sorted(strings.Lines(readFile(each.dir, "commits.jsonl"))), record) &&
					newestCRLHas([]byte(readFile(each.dir, "revoked.crl")), step.revoked...)
			})
		}
	}

	for i, m := range upgraded {
		if m.serves(second) || m.serves(third) || !m.serves(admin) {
			t.Errorf("controller %d serves second: %v, third: %v, stayer: %v", i+1, m.serves(second), m.serves(third), m.serves(admin))
		}
		if format := readFile(m.dir, "state.format"); format != "pathpulse-state 2\n" {
			t.Errorf("controller %d has %q", i+1, format)
		}
		must(pki.UsersOf(m.dir).ByPassword(t.Context(), "collector", []byte("only-a-fixture")))
	}
}

// recordedCertificate returns an authority's copy of the certificate that it issued to a name.
func recordedCertificate(t *testing.T, authorityDir, name string) *x509.Certificate {
	for _, file := range must(filepath.Glob(filepath.Join(authorityDir, "issued", "*.crt"))) {
		block, _ := pem.Decode(must(os.ReadFile(file)))
		if cert := must(x509.ParseCertificate(block.Bytes)); cert.Subject.CommonName == name {
			return cert
		}
	}
	t.Fatalf("%s has no certificate of %s", authorityDir, name)
	return nil
}
