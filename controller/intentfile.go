package controller

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"

	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/configfile"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// intentFile is the intent that a controller is started with.
type intentFile struct {
	name, digest string
	document     *yangtree.Document
}

// readIntentFile returns nil if no file or folder is named.
func readIntentFile(name string) (*intentFile, error) {
	if name == "" {
		return nil, nil
	}
	files, err := configfile.Read([]string{name}, os.Stdin)
	if err != nil {
		return nil, fmt.Errorf("intent: %w", err)
	}
	document, err := schema.Network().ParseFiles(files)
	if err != nil {
		return nil, err
	}
	digest := sha256.New()
	for _, file := range files {
		digest.Write(file.Data)
	}
	return &intentFile{name, fmt.Sprintf("%x", digest.Sum(nil)), document}, nil
}

// commit replaces the intent with the file's, unless that was done before.
func (f *intentFile) commit(ctx context.Context, c *core) error {
	if f == nil {
		return nil
	}
	const note = "digest"
	notes, loaded, err := store.OpenNotes[string](ctx, c.hub.Store(), "intent-file")
	if err != nil {
		return err
	}
	if loaded[note] == f.digest && c.intent.Revision() > 0 {
		c.log.Info("the intent file is as it was when last loaded; keeping the stored intent", "file", f.name)
		return nil
	}
	err = c.datastore.Change(ctx, "file "+f.name, func(stored *yangtree.Node) (*yangtree.Node, error) {
		intent, _, err := yangtree.KeepSecrets(stored, f.document.Root)
		return intent, err
	})
	if err != nil {
		return f.document.Locate(err)
	}
	return notes.Put(ctx, note, f.digest)
}
