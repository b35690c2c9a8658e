package controller

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"os"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/datastore"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// intentFile is the intent that a controller is started with.
type intentFile struct {
	name, digest string
	document     *yangtree.Document
}

// readIntentFile returns nil if no file is named.
func readIntentFile(name string) (*intentFile, error) {
	if name == "" {
		return nil, nil
	}
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, fmt.Errorf("intent: %w", err)
	}
	document, err := schema.Network().ParseFile(name, data)
	if err != nil {
		return nil, err
	}
	return &intentFile{name, fmt.Sprintf("%x", sha256.Sum256(data)), document}, nil
}

// commit replaces the intent with the file's, unless that was done before.
func (f *intentFile) commit(ctx context.Context, hub *bus.Hub, to *datastore.Store, log *slog.Logger) error {
	if f == nil {
		return nil
	}
	const note = "digest"
	notes, loaded, err := store.OpenNotes[string](ctx, hub.Store(), "intent-file")
	if err != nil {
		return err
	}
	if loaded[note] == f.digest {
		log.Info("the intent file is as it was when last loaded; keeping the stored intent", "file", f.name)
		return nil
	}
	if err := to.Edit(ctx, "file "+f.name, []yangtree.Edit{{Op: yangtree.Replace, Value: f.document.Root}}); err != nil {
		return f.document.Locate(err)
	}
	return notes.Put(ctx, note, f.digest)
}
