package startup

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// config has a single-hop session on each interface.
func config(instance string, interfaces ...string) string {
	text := "routing:\n  control-plane-protocols:\n    control-plane-protocol:\n      - type: bfdv1\n        name: " + instance +
		"\n        bfd:\n          ip-sh:\n            sessions:\n              session:\n"
	for _, name := range interfaces {
		text += "                - {interface: " + name + ", dest-addr: 192.0.2.1}\n"
	}
	return text
}

func parse(text string) *yangtree.Node {
	return must(schema.Router().ParseFile("f", []byte(text))).Root
}

// router is the stored part of an agent.
type router struct {
	Config
	t    *testing.T
	file *File
}

func newRouter(t *testing.T) *router {
	dir, log := t.TempDir(), slog.New(slog.NewTextHandler(t.Output(), nil))
	journal := must(datastore.OpenJournal(filepath.Join(dir, "config.journal"), schema.Router()))
	t.Cleanup(func() { journal.Close() })
	return &router{t: t, Config: Config{
		Name: filepath.Join(dir, "router.yaml"), StateDir: dir, Journal: journal, Audit: datastore.NewAudit(dir), Log: log,
		Check: func(*yangtree.Node) error { return nil },
	}}
}

// start wants a refusal with each of the texts, or none without any.
func (r *router) start(text string, refusal ...string) {
	r.t.Helper()
	must(0, os.WriteFile(r.Name, []byte(text), 0o600))
	r.file = must(Load(r.Config))
	got := r.file.Refusal()
	if got != nil && len(refusal) == 0 {
		r.t.Errorf("it was refused: %s", *got)
	}
	for _, want := range refusal {
		if got == nil || !strings.Contains(*got, want) {
			r.t.Errorf("no refusal with %q", want)
		}
	}
}

func (r *router) commit(user string, config *yangtree.Node, origin string) {
	changes := yangtree.Diff(r.Journal.Config(), config)
	must(0, r.Audit.Record(user, changes, func() error { return r.Journal.Write(config, origin) }))
	r.file.Committed()
}

func (r *router) apply(text string) {
	r.commit("noc", must(schema.KeepControllerEntries(r.Journal.Config(), parse(text))), r.Journal.Origin())
}

func (r *router) push(interfaces ...string) {
	r.commit("controller", yangtree.Merge(r.Journal.Config(), parse(config("controller", interfaces...))), r.Journal.Origin())
}

// startReleased loads a file as the first release did.
func (r *router) startReleased(text string) {
	r.commit("file "+r.Name, parse(text), fmt.Sprintf("%x", sha256.Sum256([]byte(text))))
}

func (r *router) has(interfaces ...string) {
	r.t.Helper()
	if own := must(schema.WithoutControllerEntries(r.Journal.Config())); !yangtree.Equal(own, parse(config("main", interfaces...))) {
		r.t.Errorf("want %q, and it has\n%s", interfaces, own.YAML())
	}
}

func TestOnlyAChangeOfMeaningCountsAndItUndoesNoCommit(t *testing.T) {
	r := newRouter(t)
	r.start(config("main", "a", "b"))
	r.push("z")
	r.start(config("main", "a", "b", "c"))
	r.has("a", "b", "c")

	r.apply(config("main", "a", "b", "c", "d"))
	r.start("# A note.\n" + config("main", "c", "b", "a"))
	r.start(string(parse(config("main", "a", "b", "c")).JSON(true)))
	r.start(config("main", "a", "b", "c", "e"), "undo later commits", `by "noc"`, "[interface=d]", "pathpulse apply")
	r.has("a", "b", "c", "d")
	r.start(config("main", "a", "b", "c", "d", "e"))
	r.has("a", "b", "c", "d", "e")

	r.apply(config("main", "a", "b", "c", "d"))
	r.start(config("main", "c", "d", "e"), "[interface=e]")
	must(0, os.WriteFile(r.Name, []byte(config("main", "b", "c", "d", "e")), 0o600))
	r.apply(config("main", "b", "c", "d", "e"))
	if refusal := r.file.Refusal(); refusal != nil {
		t.Errorf("once the file is applied: %s", *refusal)
	}
	r.start(config("main", "a", "b", "c", "d", "e"))
	r.has("a", "b", "c", "d", "e")
	if len(schema.ControllerEntries(r.Journal.Config())) != 1 {
		t.Error("the controller's instance is gone")
	}
}

func TestAMassRemovalNeedsLeave(t *testing.T) {
	r := newRouter(t)
	r.start(config("main", "a", "b"))
	r.start(config("main"), "all 2 monitored paths", "--allow-removal")
	r.has("a", "b")
	r.AllowRemoval = true
	r.start(config("main"))
	r.has()
}

func TestAFirstFileUndoesNoCommitEither(t *testing.T) {
	r := newRouter(t)
	r.apply(config("main", "a", "b"))
	r.start(config("main", "a"), `by "noc"`)
	r.start(config("main", "a", "b", "c"))
	r.has("a", "b", "c")
}

func TestWhatTheFirstReleaseLoadedIsKnown(t *testing.T) {
	r := newRouter(t)
	r.startReleased(config("main", "a", "b"))
	r.apply(config("main", "a"))
	r.start("# A note.\n"+config("main", "a", "b"), `by "noc"`)
	r.start(config("main", "a", "b"))
	r.start("# A note.\n" + config("main", "a", "b"))
	r.has("a")

	r = newRouter(t)
	r.startReleased(config("main", "a", "b"))
	r.push("z")
	r.start(config("main", "a", "c"))
	r.has("a", "c")

	r = newRouter(t)
	blank := config("main", "a") + "          mpls:\n            egress:\n"
	r.commit("file", parse(config("main", "a")), fmt.Sprintf("%x", sha256.Sum256([]byte(blank))))
	r.start(blank)
	r.has("a")
}
