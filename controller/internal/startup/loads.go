package startup

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/yangdata/configfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// loadNotes has a load for each controller, since theirs may be different files.
	loadNotes = "intent-loads"
	// textNotes has what the first release kept: the digest of the bytes of the last file
	// that any controller loaded. It is only read.
	textNotes, textNote = "intent-file", "digest"
	// mostBlamed bounds the paths that are looked up in each revision.
	mostBlamed = 1000
)

// load says when an intent file was last in force.
type load struct {
	// File is the digest of the file's meaning.
	File     string `json:"file"`
	Revision uint64 `json:"revision"`
	// Intent is the digest of the intent at that revision, which outlasts the history.
	Intent string `json:"intent,omitempty"`
}

// loads is what is known of the intent files that were loaded before.
type loads struct {
	notes *store.Notes[load]
	owner string
	all   map[string]load
	text  string
}

func openLoads(ctx context.Context, js jetstream.JetStream, owner string) (*loads, error) {
	_, texts, err := store.OpenNotes[string](ctx, js, textNotes)
	if err != nil {
		return nil, err
	}
	notes, all, err := store.OpenNotes[load](ctx, js, loadNotes)
	return &loads{notes: notes, owner: owner, all: all, text: texts[textNote]}, err
}

func (l *loads) save(ctx context.Context, latest load) error {
	if l.all[l.owner] == latest {
		return nil
	}
	return l.notes.Put(ctx, l.owner, latest)
}

// find returns when a file was in force, if there is nothing left to commit of it: it is
// the one that this controller loaded last, or someone has committed it since.
func (l *loads) find(file *configfile.Startup, history []datastore.Revision) (load, bool) {
	if len(history) == 0 { // The notes may have outlived the intent.
		return load{}, false
	}
	own, known := l.all[l.owner]
	if file.Fault == nil {
		if r, ok := latestLike(file.Document.Root, history, own.Revision); ok {
			return load{File: file.Meaning, Revision: r.Number, Intent: configfile.Digest(r.After)}, true
		}
	}
	if known {
		return own, own.File == file.Meaning
	}
	for _, other := range l.all {
		if other.File == file.Meaning {
			return other, true
		}
	}
	return load{File: file.Meaning, Revision: lastFromFile(history)}, l.text == file.Text
}

// latestLike finds the latest revision, from a given one on, that a file would not have changed.
func latestLike(file *yangtree.Node, history []datastore.Revision, from uint64) (datastore.Revision, bool) {
	// Trees that share what they have in common are quick to compare.
	stored := history[len(history)-1].After
	if shared, err := yangtree.Apply(stored, yangtree.Diff(stored, file)); err == nil {
		file = shared
	}
	for _, r := range slices.Backward(history) {
		if r.Number < from {
			break
		}
		if wanted, _, err := yangtree.KeepSecrets(r.After, file); err == nil && yangtree.Equal(wanted, r.After) {
			return r, true
		}
	}
	return datastore.Revision{}, false
}

func lastFromFile(history []datastore.Revision) uint64 {
	for _, r := range slices.Backward(history) {
		if strings.HasPrefix(r.User, fileUser) {
			return r.Number
		}
	}
	return 0
}

// since returns the intent as of this controller's last load, or nil if the history has
// dropped it, and a function that names the later commits. To a controller that has
// loaded no file, all commits are later ones.
func (l *loads) since(stored *yangtree.Node, history []datastore.Revision) (loaded *yangtree.Node, blame func([]yangtree.Path) []string) {
	last := l.all[l.owner]
	// The first release did not note the revision, and a note may have outlived its intent.
	if len(l.all) == 0 || len(history) > 0 && last.Revision > history[len(history)-1].Number {
		last.Revision = lastFromFile(history)
	}
	later := slices.DeleteFunc(slices.Clone(history), func(r datastore.Revision) bool { return r.Number <= last.Revision })
	switch {
	case len(later) == 0:
		loaded = stored
	case later[0].Number == last.Revision+1:
		loaded = later[0].Before
	case last.Intent == configfile.Digest(stored):
		loaded = stored
	}
	return loaded, func(paths []yangtree.Path) (names []string) {
		paths = paths[:min(len(paths), mostBlamed)]
		for _, r := range slices.Backward(later) {
			if slices.ContainsFunc(paths, func(at yangtree.Path) bool { return !yangtree.Equal(r.Before.At(at), r.After.At(at)) }) {
				names = append(names, fmt.Sprintf("revision %d by %q", r.Number, r.User))
			}
		}
		if loaded == nil {
			names = append(names, fmt.Sprintf("perhaps some before revision %d, where the history starts", later[0].Number))
		}
		return names
	}
}
