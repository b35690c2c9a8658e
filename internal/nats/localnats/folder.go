package localnats

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// A stream that has lost its end looks like one whose last write a crash cut short.
// Two files of ours, beside those of NATS, tell them apart.
const (
	// markFile has a number that the messages of the intent are known to have reached.
	markFile   = "acknowledged"
	markLayout = "pathpulse-acknowledged 1 %020d "
	// sealFile exists while a server is stopped, unless it crashed.
	sealFile   = "stopped.json"
	sealFormat = 1

	streamsDir = "jetstream/$G/streams"
)

// seal has the size of each block, by its path within the folder.
type seal struct {
	Format int              `json:"format"`
	Blocks map[string]int64 `json:"blocks"`
}

// folder holds the streams of one server.
type folder string

func (f folder) join(name string) string { return filepath.Join(string(f), name) }

// check refuses a folder of which NATS would drop anything that it has acknowledged.
// It leaves the files as they are, and returns the number of the intent's last message.
func (f folder) check() (intentEnd uint64, err error) {
	sealed, err := f.checkSeal()
	if err == nil {
		intentEnd, err = f.checkStreams(sealed)
	}
	if _, ok := errors.AsType[damage](err); ok {
		err = fmt.Errorf("it is damaged, and is left as it is: %w; restore a backup, or move the folder away to start without what it holds", err)
	}
	if err != nil {
		return 0, fmt.Errorf("store %s: %w", f, err)
	}
	return intentEnd, nil
}

func (f folder) streams() ([]string, error) {
	entries, err := os.ReadDir(f.join(streamsDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var dirs []string
	for _, entry := range entries {
		if entry.IsDir() && entry.Name()[0] != '.' { // NATS is deleting those with a dot.
			dirs = append(dirs, filepath.Join(f.join(streamsDir), entry.Name()))
		}
	}
	return dirs, nil
}

func (f folder) checkStreams(sealed bool) (intentEnd uint64, err error) {
	dirs, err := f.streams()
	if err != nil {
		return 0, err
	}
	for _, dir := range dirs {
		isIntent := filepath.Base(dir) == intentStream
		s, err := f.checkStream(dir, isIntent)
		switch {
		case err != nil:
			return 0, err
		case sealed && s.torn != nil:
			return 0, s.torn
		case isIntent:
			intentEnd = s.last
		}
	}
	mark, err := f.readMark()
	if err == nil && intentEnd < mark {
		err = damagef("stream %s has whole messages up to %d, and %d were acknowledged", intentStream, intentEnd, mark)
	}
	return intentEnd, err
}

func encodeMark(seq uint64) []byte {
	text := fmt.Appendf(nil, markLayout, seq)
	return fmt.Appendf(text, "%08x\n", crc32.ChecksumIEEE(text))
}

func (f folder) readMark() (seq uint64, err error) {
	data, err := os.ReadFile(f.join(markFile))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	if _, err := fmt.Sscanf(string(data), markLayout, &seq); err != nil || string(data) != string(encodeMark(seq)) {
		return 0, damagef("%s fails its checksum", f.join(markFile))
	}
	return seq, nil
}

// mark notes that the intent is on disk up to a message. It writes in place, which
// needs no room, and does not sync: a mark that lags behind is still true.
func (f folder) mark(seq uint64) error {
	file, err := os.OpenFile(f.join(markFile), os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return atomicfile.Write(f.join(markFile), encodeMark(seq), 0o600)
	} else if err != nil {
		return err
	}
	_, err = file.Write(encodeMark(seq))
	return errors.Join(err, file.Close())
}

func (f folder) checkSeal() (sealed bool, err error) {
	data, err := os.ReadFile(f.join(sealFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	var s seal
	if err := json.Unmarshal(data, &s); s.Format > sealFormat {
		return false, formatfile.Newer(sealFile, s.Format, sealFormat)
	} else if err != nil || s.Format < 1 {
		return false, damagef("%s cannot be understood", f.join(sealFile))
	}
	for _, name := range slices.Sorted(maps.Keys(s.Blocks)) {
		switch info, err := os.Stat(f.join(name)); {
		case errors.Is(err, fs.ErrNotExist):
			return false, damagef("%s is missing", f.join(name))
		case err != nil:
			return false, err
		case info.Size() != s.Blocks[name]:
			return false, damagef("%s has %d octets, and had %d when its server stopped", f.join(name), info.Size(), s.Blocks[name])
		}
	}
	return true, nil
}

// seal syncs what a server that has stopped has left, and records that it is whole.
func (f folder) seal() error {
	s := seal{Format: sealFormat, Blocks: map[string]int64{}}
	err := fs.WalkDir(os.DirFS(string(f)), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && filepath.Base(filepath.Dir(name)) == blocksDir && filepath.Ext(name) == ".blk" {
			var info fs.FileInfo
			if info, err = entry.Info(); err == nil {
				s.Blocks[name] = info.Size()
			}
		}
		if err == nil {
			err = atomicfile.Sync(f.join(name))
		}
		if errors.Is(err, fs.ErrNotExist) { // NATS removes what it is done with in the background.
			return nil
		}
		return err
	})
	if err != nil {
		return err
	}
	data, _ := json.Marshal(s) // Names and numbers always encode.
	return atomicfile.Write(f.join(sealFile), append(data, '\n'), 0o600)
}

// unseal makes the folder ready for a server.
func (f folder) unseal() error {
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	if err := os.Remove(f.join(sealFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return atomicfile.Sync(string(f))
}

// probeSize is the room that a disk must have before a server is given it again.
const probeSize = 1 << 20

// probe fails while the folder's disk takes no writes.
func (f folder) probe() error {
	name := f.join("probe")
	defer os.Remove(name)
	if err := os.WriteFile(name, make([]byte, probeSize), 0o600); err != nil {
		return err
	}
	return atomicfile.Sync(name)
}
