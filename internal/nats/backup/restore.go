package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/localnats"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
)

// Restore fills an empty place from a backup, which it first verifies whole. Without
// a state directory, only the streams are restored. If it fails, it removes what it made.
func Restore(ctx context.Context, name string, to Place) (Summary, error) {
	a, err := open(name)
	if err != nil {
		return Summary{}, fmt.Errorf("backup %s: %w", name, err)
	}
	defer a.Close()
	summary := a.summary()
	restoreStreams := func() (err error) {
		summary.Replicas, err = a.restoreStreams(ctx, to)
		return err
	}
	if to.StateDir == "" {
		summary.Files, err = 0, restoreStreams()
	} else {
		err = fillStateDir(to.StateDir, func() error {
			if err := a.restoreFiles(to.StateDir); err != nil {
				return err
			}
			if err := atomicfile.Write(filepath.Join(to.StateDir, statedir.JustRestoredFile), nil, 0o600); err != nil {
				return err
			}
			return restoreStreams()
		})
	}
	return summary, err
}

// fillStateDir runs fill on an empty directory, which no controller will take until
// that has succeeded.
func fillStateDir(dir string, fill func() error) error {
	if err := requireEmpty(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := statedir.CheckOwner(dir); err != nil {
		return err
	}
	unlock, err := statedir.Lock(dir)
	if err != nil {
		return err
	}
	defer unlock()
	if err := requireEmpty(dir); err != nil { // A controller may have come and gone.
		return err
	}
	marker := filepath.Join(dir, statedir.RestoringFile)
	if err := atomicfile.Write(marker, nil, 0o600); err != nil {
		return err
	}
	if err = fill(); err != nil {
		for _, name := range append([]string{statedir.NATSDir, statedir.JustRestoredFile}, kept...) {
			if failure := os.RemoveAll(filepath.Join(dir, name)); failure != nil {
				return errors.Join(err, failure)
			}
		}
	}
	return errors.Join(err, atomicfile.Sync(dir), os.Remove(marker), atomicfile.Sync(dir))
}

func requireEmpty(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("state directory: %w", err)
	}
	for _, entry := range entries {
		if name := entry.Name(); name != statedir.LockFile && name != "lost+found" {
			return fmt.Errorf("state directory %s is not empty: it has %q; move it away, or choose another", dir, name)
		}
	}
	return nil
}

func (a *archive) restoreStreams(ctx context.Context, to Place) (replicas int, err error) {
	reach := to.embed
	if to.NATS != "" {
		reach = to.connect
	}
	target, err := reach()
	if err != nil {
		return 0, err
	}
	defer target.Close()
	for _, name := range streamNames {
		if _, err := holderOf(name, target).Stream(ctx, name); err == nil {
			return 0, fmt.Errorf("NATS is not empty: it has the stream %s; stop its controllers and remove their streams, or choose another", name)
		} else if !errors.Is(err, jetstream.ErrStreamNotFound) {
			return 0, fmt.Errorf("NATS: stream %s: %w", name, err)
		}
	}
	replicas = streams.Copies(target.Store)
	var made []string
	for _, s := range a.Streams {
		js := holderOf(s.Config.Name, target)
		subject, err := a.beginUpload(ctx, js.Conn(), s, replicas)
		if err == nil {
			made = append(made, s.Config.Name)
			err = a.upload(ctx, js.Conn(), s, subject)
		}
		if err == nil {
			err = awaitReplicas(ctx, js, s, replicas)
		}
		if err != nil {
			return 0, errors.Join(fmt.Errorf("restoring stream %s: %w", s.Config.Name, err), removeStreams(context.WithoutCancel(ctx), target, made))
		}
	}
	return replicas, nil
}

// removeStreams goes backwards, so that the notes are never there without the intent.
func removeStreams(ctx context.Context, from *localnats.Streams, names []string) error {
	for _, name := range slices.Backward(names) {
		if err := holderOf(name, from).DeleteStream(ctx, name); err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return fmt.Errorf("remove the streams %q before a controller starts on them: %w", names, err)
		}
	}
	return nil
}
