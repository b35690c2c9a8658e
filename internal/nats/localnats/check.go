package localnats

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
)

// blocksDir, in a stream's folder, has its messages in numbered files.
const blocksDir = "msgs"

// damage is an error in what was read, and not in reading it.
type damage struct{ error }

func damagef(format string, args ...any) error { return damage{fmt.Errorf(format, args...)} }

// streamCheck finds out what NATS would drop of one stream. When NATS starts it passes over
// a stream whose config is damaged, and cuts a block off at the first bad record.
type streamCheck struct {
	folder folder
	dir    string
	// gapless is for a stream that loses messages only at its start.
	gapless bool

	// last is the sequence number of the last whole message.
	last uint64
	// torn, if set, tells of a bad record that no other follows. A crash leaves such a one.
	torn error
}

// checkStream fails for any damage that a crash cannot explain.
func (f folder) checkStream(dir string, gapless bool) (*streamCheck, error) {
	c := &streamCheck{folder: f, dir: dir, gapless: gapless}
	blocks, err := blocksOf(dir)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if err := c.checkBlock(block); err != nil {
			return nil, err
		}
	}
	return c, nil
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

func (c *streamCheck) checkBlock(block string) error {
	file, err := os.Stat(block)
	if err != nil {
		return err
	}
	if file.Size() == 0 { // A crash may leave a new stream with half a config, and nothing to lose.
		return nil
	}
	info, err := c.folder.try(c.dir, block, file.Size())
	if errors.Is(err, errPassedOver) {
		return damagef("%s does not match %s, or NATS cannot use it", filepath.Join(c.dir, server.JetStreamMetaFile), server.JetStreamMetaFileSum)
	}
	if err != nil {
		return err
	}
	state := info.State
	if c.torn != nil && state.LastSeq > 0 {
		return c.torn
	}
	if missing := c.firstMissing(state); missing > 0 {
		return damagef("%s lacks message %d", c.dir, missing)
	}
	c.last = max(c.last, state.LastSeq)
	if state.Lost == nil {
		return nil
	}
	return c.checkCut(block, max(file.Size()-int64(state.Lost.Bytes), 0), info.Config.Subjects)
}

// firstMissing returns 0 unless a gapless stream has a gap before a block, or within it.
func (c *streamCheck) firstMissing(block server.StreamState) uint64 {
	switch {
	case !c.gapless || block.Msgs == 0:
		return 0
	case c.last > 0 && block.FirstSeq > c.last+1:
		return c.last + 1
	case len(block.Deleted) > 0:
		return block.Deleted[0]
	}
	return 0
}

// checkCut judges the bytes that NATS would cut off a block. A crash tears only the last
// message. NATS does not say how many the bytes held, but each has its subject near its start.
func (c *streamCheck) checkCut(block string, offset int64, subjects []string) error {
	// A message's own subject starts within this many bytes of it, and the next one's does not.
	const nearStart = 48

	if c.torn == nil {
		c.torn = damagef("%s has a bad record at offset %d", block, offset)
	}
	data, err := os.ReadFile(block)
	if err != nil {
		return err
	}
	rest := data[min(offset+nearStart, int64(len(data))):]
	for _, subject := range subjects {
		if wildcard := strings.IndexAny(subject, "*>"); wildcard >= 0 {
			subject = subject[:wildcard]
		}
		if bytes.Contains(rest, []byte(subject)) {
			return c.torn
		}
	}
	return nil
}
