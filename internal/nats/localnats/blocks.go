package localnats

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/minio/highwayhash"
)

// NATS keeps a stream in a folder: its config with a checksum, and its messages as
// records in numbered blocks. When it starts it passes over a stream whose config is
// damaged, and cuts a block off at the first bad record. This file reads both before
// it does. The index beside the blocks is not read, since NATS makes it anew from them.
const (
	configFile   = "meta.inf"
	checksumFile = "meta.sum"
	blocksDir    = "msgs"

	// A record starts with its length (4 octets), sequence number (8), time (8) and
	// the length of its subject (2), and ends with a checksum.
	recordHead, recordSum = 22, 8
	// withHeaders, in the length, says that the length of the headers (4) follows the subject.
	withHeaders = 1 << 31
	// These are in the sequence number. A tombstone deletes an earlier message.
	erased, tombstone = 1 << 63, 1 << 62
)

// streamFiles reads one stream's folder.
type streamFiles struct {
	dir string
	// gapless is for a stream that loses messages only at its start.
	gapless bool

	// last is the sequence number of the last whole message.
	last uint64
	// torn, if set, tells of a bad record that no whole one follows. A crash leaves such a one.
	torn error
}

// readStream fails for any damage that a crash cannot explain.
func readStream(dir string, gapless bool) (*streamFiles, error) {
	s := &streamFiles{dir: dir, gapless: gapless}
	blocks, err := blocksOf(dir)
	for i := 0; i < len(blocks) && err == nil; i++ {
		err = s.readBlock(blocks[i])
	}
	if err == nil && s.last > 0 { // A crash may leave a new stream with half a config.
		err = s.checkConfig()
	}
	return s, err
}

func newHash(name string) hash.Hash64 {
	key := sha256.Sum256([]byte(name))
	h, _ := highwayhash.New64(key[:]) // The key has the right size.
	return h
}

// blocksOf returns the paths of a stream's blocks, oldest first.
func blocksOf(dir string) ([]string, error) {
	entries, err := os.ReadDir(filepath.Join(dir, blocksDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var blocks []string
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".blk" {
			blocks = append(blocks, filepath.Join(dir, blocksDir, entry.Name()))
		}
	}
	slices.SortStableFunc(blocks, func(a, b string) int { return len(a) - len(b) }) // 9 comes before 10.
	return blocks, nil
}

func (s *streamFiles) checkConfig() error {
	config, err := os.ReadFile(filepath.Join(s.dir, configFile))
	var sum []byte
	if err == nil {
		sum, err = os.ReadFile(filepath.Join(s.dir, checksumFile))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return damage{err}
	} else if err != nil {
		return err
	}
	h := newHash(filepath.Base(s.dir))
	if h.Write(config); hex.EncodeToString(h.Sum(nil)) != string(sum) {
		return damagef("%s does not match %s", filepath.Join(s.dir, configFile), checksumFile)
	}
	return nil
}

func (s *streamFiles) readBlock(name string) error {
	data, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	h := newHash(filepath.Base(s.dir) + "-" + strings.TrimSuffix(filepath.Base(name), ".blk"))
	for at := 0; at < len(data); {
		size, seq := record(data[at:], h)
		switch {
		case size == 0 && s.torn == nil:
			s.torn = damagef("%s has a bad record at offset %d", name, at)
		case size == 0:
		case s.torn != nil:
			return s.torn
		case seq&tombstone != 0:
		case s.gapless && s.last > 0 && seq&^erased > s.last+1:
			return damagef("%s lacks message %d", s.dir, s.last+1)
		default:
			s.last = max(s.last, seq&^erased)
		}
		at += max(size, 1) // After a bad record, a whole one may start anywhere.
	}
	return nil
}

// record returns the size of the whole record that data starts with, or else zero.
func record(data []byte, h hash.Hash64) (size int, seq uint64) {
	if len(data) < recordHead+recordSum {
		return 0, 0
	}
	length := binary.LittleEndian.Uint32(data)
	size = int(length &^ withHeaders)
	subjectEnd := recordHead + int(binary.LittleEndian.Uint16(data[20:]))
	body := subjectEnd
	if length&withHeaders != 0 {
		body += 4
	}
	if size > len(data) || body > size-recordSum {
		return 0, 0
	}
	h.Reset()
	h.Write(data[4:20])
	h.Write(data[recordHead:subjectEnd])
	h.Write(data[body : size-recordSum])
	if h.Sum64() != binary.LittleEndian.Uint64(data[size-recordSum:]) {
		return 0, 0
	}
	return size, binary.LittleEndian.Uint64(data[4:])
}

// damage is an error in what was read, and not in reading it.
type damage struct{ error }

func damagef(format string, args ...any) error { return damage{fmt.Errorf(format, args...)} }
