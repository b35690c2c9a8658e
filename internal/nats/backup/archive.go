package backup

import (
	"archive/zip"
	"compress/flate"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// A backup is a zip archive. Its manifest lists the other entries with their checksums,
// and has the archive's own CRC-32 to guard it.
const (
	format        = 2
	manifestEntry = "manifest.json"
	filesDir      = "files/"
	streamsDir    = "streams/"

	maxManifest = 64 << 20
)

type manifest struct {
	Format  int           `json:"pathpulse-backup"`
	Created time.Time     `json:"created"`
	Release string        `json:"release"`
	Files   []fileEntry   `json:"files"`
	Streams []streamEntry `json:"streams"`
}

type fileEntry struct {
	// Name is the path within the state directory.
	Name   string      `json:"name"`
	Mode   fs.FileMode `json:"mode"`
	SHA256 string      `json:"sha256"`
}

type streamEntry struct {
	Config   jetstream.StreamConfig `json:"config"`
	Messages int                    `json:"messages"`
	// First is the number of the first message, and Last the last number that was used.
	First  uint64 `json:"first"`
	Last   uint64 `json:"last"`
	SHA256 string `json:"sha256"`
}

func (m *manifest) summary() Summary {
	counts := map[string]int{}
	for _, s := range m.Streams {
		counts[s.Config.Name] = s.Messages
	}
	return Summary{Created: m.Created, Files: len(m.Files), Intent: counts[intentStream], Notes: counts[notesStream], History: counts[historyStream]}
}

func newZipWriter(to io.Writer) *zip.Writer {
	w := zip.NewWriter(to)
	w.RegisterCompressor(zip.Deflate, func(to io.Writer) (io.WriteCloser, error) { return flate.NewWriter(to, flate.BestSpeed) })
	return w
}

// add writes an entry, and returns its checksum.
func (m *manifest) add(w *zip.Writer, name string, fill func(io.Writer) error) (string, error) {
	header := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: m.Created}
	header.SetMode(0o600)
	entry, err := w.CreateHeader(header)
	if err != nil {
		return "", err
	}
	sum := sha256.New()
	err = fill(io.MultiWriter(entry, sum))
	return hex.EncodeToString(sum.Sum(nil)), err
}

func (m *manifest) write(w *zip.Writer) error {
	_, err := m.add(w, manifestEntry, func(to io.Writer) error {
		encoder := json.NewEncoder(to)
		encoder.SetIndent("", "  ")
		return encoder.Encode(m)
	})
	return err
}

// archive is a backup that has been verified whole.
type archive struct {
	*zip.ReadCloser
	manifest
}

func open(name string) (*archive, error) {
	r, err := zip.OpenReader(name)
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("it is cut short, or is no backup of pathpulse's: %w", err)
	}
	a := &archive{ReadCloser: r}
	if err = a.readManifest(); err == nil {
		err = a.verify()
	}
	if err != nil {
		r.Close()
		if !errors.Is(err, formatfile.ErrNewer) {
			err = fmt.Errorf("it is damaged: %w", err)
		}
		return nil, err
	}
	return a, nil
}

func (a *archive) readManifest() error {
	entry, err := a.Open(manifestEntry)
	if err != nil {
		return err
	}
	defer entry.Close()
	data, err := io.ReadAll(io.LimitReader(entry, maxManifest))
	if err == nil {
		err = json.Unmarshal(data, &a.manifest)
	}
	switch {
	case a.Format > format:
		return formatfile.Newer("it", a.Format, format)
	case err != nil:
		return fmt.Errorf("%s: %w", manifestEntry, err)
	case a.Format < 1:
		return fmt.Errorf("%s has no format version", manifestEntry)
	}
	return nil
}

func (a *archive) verify() error {
	for _, f := range a.Files {
		if !isKept(f.Name) {
			return fmt.Errorf("%q is no file of a state directory", f.Name)
		}
		if err := a.read(filesDir+f.Name, f.SHA256, func(io.Reader) error { return nil }); err != nil {
			return err
		}
	}
	allowed := streamNames
	for _, s := range a.Streams {
		i := slices.Index(allowed, s.Config.Name)
		if i < 0 {
			return fmt.Errorf("stream %q does not belong there", s.Config.Name)
		}
		allowed = allowed[i+1:]
		if err := a.messages(s, func(message) error { return nil }); err != nil {
			return err
		}
	}
	if len(a.Streams) == 0 || a.Streams[0].Config.Name != intentStream {
		return errors.New("it has no intent")
	}
	return nil
}

// read passes an entry to use, and then fails if it does not have the checksum.
func (a *archive) read(name, checksum string, use func(io.Reader) error) error {
	entry, err := a.Open(name)
	if err != nil {
		return err
	}
	defer entry.Close()
	sum := sha256.New()
	if err = use(io.TeeReader(entry, sum)); err == nil {
		_, err = io.Copy(sum, entry)
	}
	if err == nil && hex.EncodeToString(sum.Sum(nil)) != checksum {
		err = errors.New("its checksum is wrong")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
