// Package store keeps what a controller must not lose in JetStream: the intent,
// as a log of commits, and a few notes beside it.
package store

import (
	"fmt"
	"hash/crc32"
	"strconv"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// format is the version of what this package writes.
const format = 1

// chunkSize keeps a message and its headers below the 1 MB that NATS allows.
const chunkSize = 512 << 10

// The headers of a message in the log.
const (
	formatHeader   = "Pathpulse-Format"
	revisionHeader = "Pathpulse-Revision"
	snapshotHeader = "Pathpulse-Snapshot"
	chunkHeader    = "Pathpulse-Chunk"
	checksumHeader = "Pathpulse-Checksum"
	writerHeader   = "Pathpulse-Writer"
)

// chunk is one message of the log: a part of one commit.
type chunk struct {
	revision uint64
	// snapshot says that the commit's edits start from an empty intent, and not
	// from the commit before.
	snapshot   bool
	number, of int
	writer     string
	data       []byte
}

func (c chunk) checksum() string {
	head := fmt.Appendf(nil, "%d %t %d/%d ", c.revision, c.snapshot, c.number, c.of)
	return strconv.FormatUint(uint64(crc32.Update(crc32.ChecksumIEEE(head), crc32.IEEETable, c.data)), 16)
}

func (c chunk) message() *nats.Msg {
	return &nats.Msg{Subject: intentSubject, Data: c.data, Header: nats.Header{
		formatHeader:   {strconv.Itoa(format)},
		revisionHeader: {strconv.FormatUint(c.revision, 10)},
		snapshotHeader: {strconv.FormatBool(c.snapshot)},
		chunkHeader:    {fmt.Sprintf("%d/%d", c.number, c.of)},
		checksumHeader: {c.checksum()},
		writerHeader:   {c.writer},
	}}
}

func parseChunk(header nats.Header, data []byte) (chunk, error) {
	version, _ := strconv.Atoi(header.Get(formatHeader))
	if err := checkFormat(version); err != nil {
		return chunk{}, err
	}
	// A header that does not parse fails the checksum.
	c := chunk{snapshot: header.Get(snapshotHeader) == "true", writer: header.Get(writerHeader), data: data}
	c.revision, _ = strconv.ParseUint(header.Get(revisionHeader), 10, 64)
	_, _ = fmt.Sscanf(header.Get(chunkHeader), "%d/%d", &c.number, &c.of)
	if c.checksum() != header.Get(checksumHeader) {
		return chunk{}, damaged("its checksum is wrong")
	}
	return c, nil
}

func checkFormat(version int) error {
	switch {
	case version > format:
		return formatfile.Newer("it", version, format)
	case version < 1:
		return damaged("it has no format version")
	}
	return nil
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("it is damaged: %w; restore it from a backup, or move it away and apply the intent again", fmt.Errorf(format, args...))
}
