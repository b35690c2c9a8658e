package controller

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/discovery"
	"github.com/pathpulse/pathpulse/controller/internal/incident"
	"github.com/pathpulse/pathpulse/controller/internal/lease"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/backup"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// No controller runs here, since it would dial the fixture's routers.
func TestWhatTheFirstReleaseStoredOpensWhole(t *testing.T) {
	t.Parallel()
	for name, unpack := range map[string]func(*testing.T) string{
		"state directory": func(t *testing.T) string { return storedtest.Unpack(t, storedtest.ControllerState) },
		"backup": func(t *testing.T) string {
			dir := t.TempDir()
			must(backup.Restore(t.Context(), storedtest.File(t, storedtest.Backup), backup.Place{StateDir: dir}))
			return dir
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := unpack(t)
			defer must(lockStateDir(dir))()
			hub := must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: filepath.Join(dir, "nats"), Listen: "127.0.0.1:0"}))
			defer hub.Close()
			got := slices.Concat(describeIntent(t, hub, dir), describeNotes(t, hub), describeHistory(t, hub), describeCredentials(t, dir))
			want := strings.Split(strings.TrimSpace(string(must(os.ReadFile("testdata/stored-1.txt")))), "\n")
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("(-want +got)\n%s", diff)
			}
		})
	}
}

func TestABackupOfFormat2OpensWhole(t *testing.T) {
	t.Parallel()
	dir, quiet := t.TempDir(), slog.New(slog.DiscardHandler)
	must(backup.Restore(t.Context(), storedtest.File(t, storedtest.Backup2), backup.Place{StateDir: dir}))
	defer must(lockStateDir(dir))()
	hub := must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: filepath.Join(dir, "nats"), Listen: "127.0.0.1:0"}))
	defer hub.Close()
	history := must(store.OpenIntent(t.Context(), hub.Store())).History()
	if len(history) != 1 || string(history[0].AuditLine()) != readFile(dir, "commits.jsonl") {
		t.Errorf("there are %d revisions, and the record is %s", len(history), readFile(dir, "commits.jsonl"))
	}

	// Another controller gets from the notes all that this one has in its files.
	other := t.TempDir()
	replica := must(access.Open(other, nil, quiet))
	defer replica.Close()
	must(0, replica.Join(t.Context(), hub.Store(), true))
	for _, each := range []string{dir, other} {
		must(pki.UsersOf(each).ByPassword(t.Context(), "collector", []byte("only-a-fixture")))
		keeper := must(pki.NewKeeper(each, nil, quiet))
		must(0, keeper.Merge(pki.NewAccess()))
		a, _ := keeper.Access()
		got := fmt.Sprintf("%d user, %d certificates, revoked:", len(a.Users), len(a.Issued))
		for _, r := range a.Revoked.List() {
			got += fmt.Sprintf(" %s %s", r.Role, r.Name)
		}
		if want := "1 user, 3 certificates, revoked: agent unseen read-only former user leaver"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestStoredFindingsAndAnOpenFaultOfALinkOpenWhole(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must(backup.Restore(t.Context(), storedtest.File(t, storedtest.Topology), backup.Place{StateDir: dir}))
	hub := must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: filepath.Join(dir, "nats"), Listen: "127.0.0.1:0"}))
	defer hub.Close()
	stamp := func(at time.Time) string { return at.UTC().Format(time.RFC3339Nano) }
	got := slices.Concat(
		describeSet(t, hub, "topology", func(r discovery.Router) string {
			text := fmt.Sprintf("heard %t, features %v", r.Heard, r.Features)
			for _, l := range r.Loopbacks {
				text += fmt.Sprintf(", loopback %s routed %t", l.Address, l.Routed)
			}
			for _, l := range r.Links {
				text += fmt.Sprintf(", link %s from %v to %v confirmed %t", l.Name, l.A, l.Z, l.Confirmed)
			}
			return text
		}),
		describeSet(t, hub, "pushed", stamp),
		describeSet(t, hub, "incidents", func(in incident.Record) string {
			text := fmt.Sprintf("%s %s since %s, traffic %s since %s, unprotected %q, by both ends %t", in.Status(), in.Rating,
				stamp(in.Fault.Began), in.Traffic, stamp(in.LostSince), in.Unprotected, in.Fault.Proof == correlate.ByBothEnds)
			for _, path := range in.Paths {
				text += fmt.Sprintf(", path %s of a link %t", path.Name, path.Kind == network.OwnSession)
			}
			for _, hop := range in.Fault.Broken {
				text += fmt.Sprintf(", broken %s from %s %s to %s", hop.Link, hop.From, hop.Interface, hop.To)
			}
			return text
		}),
	)
	want := strings.Split(strings.TrimSpace(string(must(os.ReadFile("testdata/stored-topology-1.txt")))), "\n")
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func describeIntent(t *testing.T, hub *natsbus.Hub, dir string) (lines []string) {
	describe := func(what string, intent *yangtree.Node) error {
		value := func(path string) string { return intent.At(yangtree.MustPath("/network/" + path)).Value() }
		lines = append(lines, fmt.Sprintf("%s: %d LSPs, interval %s, secret %s, description of %d octets", what, intent.Child("network").Child("lsps").Len(),
			value("profiles[name=default]/interval"), value("key-chains[name=core]/keys[id=1]/secret"), len(value("nodes[name=pe1]/description"))))
		return CheckIntent(what, intent.JSON(false))
	}
	intent := must(store.OpenIntent(t.Context(), hub.Store()))
	for _, r := range intent.History() {
		must(0, describe(fmt.Sprintf("revision %d at %s by %q, back to %d", r.Number, r.Time.Format(time.RFC3339Nano), r.User, r.RollbackTo), r.After))
	}
	must(0, datastore.NewCheckpoint(dir, schema.Network()).Restore(func(before *yangtree.Node) error { return describe("to roll back to", before) }))
	return append(lines, fmt.Sprint("lines in commits.jsonl: ", strings.Count(string(must(os.ReadFile(filepath.Join(dir, "commits.jsonl")))), `{"version":1,`)))
}

func describeSet[T any](t *testing.T, hub *natsbus.Hub, set string, describe func(T) string) (lines []string) {
	_, notes, err := store.OpenNotes[T](t.Context(), hub.Store(), set)
	must(0, err)
	for name, note := range notes {
		lines = append(lines, fmt.Sprintf("note %s %q: %s", set, name, describe(note)))
	}
	slices.Sort(lines)
	return lines
}

func describeNotes(t *testing.T, hub *natsbus.Hub) []string {
	return slices.Concat(
		describeSet(t, hub, "incidents", func(in incident.Record) string {
			return fmt.Sprintf("%s since %s, suspects %q, paths %q, change %s", in.Status(), in.Opened.UTC().Format(time.RFC3339Nano), in.Suspects, in.Paths, in.Change)
		}),
		describeSet(t, hub, "routers", func(r reconcile.Target) string { return r.Node + " at " + r.Agent }),
		describeSet(t, hub, "webhooks", func(p webhook.Progress) string { return fmt.Sprint(p) }),
		describeSet(t, hub, "starts", func(n int) string { return fmt.Sprint(n) }),
		describeSet(t, hub, "lease", func(r lease.Record) string { return fmt.Sprint("term ", r.Term) }),
		describeSet(t, hub, "intent-file", func(digest string) string { return digest }),
	)
}

func describeHistory(t *testing.T, hub *natsbus.Hub) (lines []string) {
	next := must(hub.History(t.Context(), time.Unix(1, 0)))
	for r := must(next()); !r.Stored.IsZero(); r = must(next()) {
		line := "stored at " + r.Stored.UTC().Format(time.RFC3339Nano) + ": "
		if e := r.Event; e == nil {
			line += fmt.Sprintf("incident %s %s", r.Incident.ID, r.Incident.Status)
		} else if line += fmt.Sprintf("%s %d %s", e.Node, e.Seq, e.Type); e.Session != nil {
			line += fmt.Sprintf(" %q %s", e.Session.Name, e.Session.State)
		}
		lines = append(lines, line)
	}
	return lines
}

// describeCredentials does nothing that looks at a certificate's dates.
func describeCredentials(t *testing.T, dir string) (lines []string) {
	for _, folder := range []string{pki.OwnDir(dir), pki.AdminDir(dir)} {
		id := must(pki.Load(folder))
		must(id.Watch(dir, slog.New(slog.DiscardHandler)))()
		lines = append(lines, fmt.Sprintf("identity %s %q, with revocation lists %.8x", id.Role(), id.Name(), sha256.Sum256(id.Lists())))
	}
	login, err := pki.UsersOf(dir).ByPassword(t.Context(), "collector", []byte("only-a-fixture"))
	must(0, errors.Join(err, must(pki.LoadAuthority(pki.AuthorityDir(dir))).Issue(t.TempDir(), pki.Agent, "pe3")))
	return append(lines,
		fmt.Sprintf("user %s %q", login.Role, login.Name),
		fmt.Sprint("certificates of former that are yet to be revoked: ", must(pki.RevokeName(dir, pki.Peer{Role: pki.ReadOnly, Name: "former"})).Newly),
		fmt.Sprintf("SSH host key %.8x", sha256.Sum256(must(pki.HostKey(dir)).PublicKey().Marshal())))
}
