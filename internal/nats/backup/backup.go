// Package backup copies all that a controller has stored into one file, and back into
// an empty state directory or NATS cluster.
package backup

import (
	"archive/zip"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/host/version"
	"github.com/pathpulse/pathpulse/internal/nats/localnats"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// patience is how long NATS may take to answer, with time to elect a leader.
const patience = 30 * time.Second

// Place is where a controller keeps its data. The fields are as in its config.
type Place struct {
	StateDir string
	// NATS, if set, has the streams in place of the state directory.
	NATS string
	// TLSDir and Insecure are for the connection to NATS.
	TLSDir   string
	Insecure bool
	Log      *slog.Logger
}

// Summary says what was copied.
type Summary struct {
	// Created is when the backup was made.
	Created time.Time
	Files   int
	// Intent, Notes and History count messages.
	Intent, Notes, History int
	// Replicas is how many copies a restore has made of each stream.
	Replicas int
}

// Create writes a backup to a new file, whether or not the controller runs.
func Create(ctx context.Context, name string, from Place) (Summary, error) {
	if _, err := os.Lstat(name); err == nil {
		return Summary{}, fmt.Errorf("%s exists already: choose another name, or remove it", name)
	}
	if err := statedir.Check(from.StateDir); err != nil {
		return Summary{}, err
	}
	files, err := readFiles(from.StateDir)
	if err != nil {
		return Summary{}, err
	}
	streams, err := from.openSource()
	if err != nil {
		return Summary{}, err
	}
	defer streams.Close()

	m := manifest{Format: format, Created: time.Now().UTC(), Release: version.String()}
	err = atomicfile.Create(name, 0o600, func(f *os.File) error {
		if err := write(ctx, newZipWriter(f), &m, files, streams); err != nil {
			return err
		}
		written, err := open(f.Name())
		if err != nil {
			return fmt.Errorf("reading it back: %w", err)
		}
		return written.Close()
	})
	if err != nil {
		return Summary{}, fmt.Errorf("backup %s: %w", name, err)
	}
	return m.summary(), nil
}

func write(ctx context.Context, w *zip.Writer, m *manifest, files []file, from *localnats.Streams) error {
	for _, f := range files {
		if err := m.addFile(w, f); err != nil {
			return err
		}
	}
	for _, name := range streamNames {
		err := m.addStream(ctx, w, holderOf(name, from), name)
		if errors.Is(err, jetstream.ErrStreamNotFound) && name == intentStream {
			return errors.New("there is no intent to back up: no controller has run on this store")
		} else if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
			return fmt.Errorf("stream %s: %w", name, err)
		}
	}
	return errors.Join(m.write(w), w.Close())
}

// openSource goes through the controller if it runs, and else keeps it from starting.
func (p Place) openSource() (*localnats.Streams, error) {
	if p.NATS != "" {
		return p.connect()
	}
	dir := filepath.Join(p.StateDir, statedir.NATSDir)
	if _, err := os.Stat(dir); err != nil {
		return nil, fmt.Errorf("%s holds no embedded store; if its controller uses an outside NATS server, give --nats: %w", p.StateDir, err)
	}
	unlock, err := statedir.Lock(p.StateDir)
	if errors.Is(err, statedir.ErrInUse) {
		streams, err := localnats.Dial(dir)
		if err != nil {
			return nil, fmt.Errorf("%s is in use, and its store does not answer; the controller may be starting, or may need --nats here too: %w", p.StateDir, err)
		}
		return streams, nil
	} else if err != nil {
		return nil, err
	}
	var streams *localnats.Streams
	if err = statedir.CheckOwner(p.StateDir); err == nil {
		streams, err = p.embed()
	}
	if err != nil {
		unlock()
		return nil, err
	}
	stop := streams.Close
	streams.Close = func() { stop(); unlock() }
	return streams, nil
}

// embed is for the holder of the state directory's lock.
func (p Place) embed() (*localnats.Streams, error) {
	streams, _, err := localnats.Start(localnats.Config{Dir: filepath.Join(p.StateDir, statedir.NATSDir), Log: cmp.Or(p.Log, slog.Default())})
	return streams, err
}

func (p Place) connect() (*localnats.Streams, error) {
	// A cluster lets a controller's certificate hear no other inbox.
	options := []nats.Option{nats.Name("pathpulse backup"), nats.CustomInboxPrefix(subject.ControllerInbox), nats.Timeout(patience), nats.NoReconnect()}
	if p.Insecure {
		if err := pki.RequireLoopbackNATS(p.NATS); err != nil {
			return nil, err
		}
	} else {
		id, err := pki.LoadWithState(cmp.Or(p.TLSDir, pki.OwnDir(p.StateDir)), p.StateDir)
		if err != nil {
			return nil, err
		}
		options = append(options, nats.Secure(id.ClientTLS(pki.Is(pki.Controller, ""))))
	}
	conn, err := nats.Connect(p.NATS, options...)
	if err != nil {
		return nil, fmt.Errorf("NATS: %w", err)
	}
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(patience))
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("NATS: %w", err)
	}
	return &localnats.Streams{Store: js, Events: js, Close: conn.Close}, nil
}
