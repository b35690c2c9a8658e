package localnats

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/internal/host/statedir"
)

// trialDir is where the copies go. A check removes it, and so also one that a crash left.
const trialDir = "trial"

// memoryDir takes the copies while the disk has no room for a block.
const memoryDir = "/dev/shm"

var errPassedOver = errors.New("NATS starts without the stream")

// try returns what NATS makes of a stream that has just one of its blocks. NATS repairs
// what it loads, so it is given a copy. The copy has no index, which makes NATS verify each
// record. One block at a time needs little room, however long the history is.
func (f folder) try(stream, block string, size int64) (*server.StreamInfo, error) {
	scratch, err := f.scratch(size)
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(string(scratch))

	name := filepath.Base(stream)
	copied := filepath.Join(scratch.join(streamsDir), name)
	if err := os.MkdirAll(filepath.Join(copied, blocksDir), 0o700); err != nil {
		return nil, unwritable(scratch, err)
	}
	for _, file := range []string{server.JetStreamMetaFile, server.JetStreamMetaFileSum, filepath.Join(blocksDir, filepath.Base(block))} {
		if err := copyFile(filepath.Join(copied, file), filepath.Join(stream, file)); err != nil {
			return nil, err
		}
	}
	info, err := load(scratch, name)
	// NATS also passes over a sound stream if it cannot write.
	if err != nil {
		if diskErr := scratch.probe(); diskErr != nil {
			return nil, unwritable(scratch, diskErr)
		}
	}
	return info, err
}

// scratch returns an empty place for a copy, which must not take the disk's last room from
// the other server.
func (f folder) scratch(size int64) (folder, error) {
	onDisk := f.join(trialDir)
	if err := os.RemoveAll(onDisk); err != nil {
		return "", err
	}
	if statedir.CheckRoomFor(string(f), uint64(size)) == nil {
		return folder(onDisk), nil
	}
	inMemory, err := os.MkdirTemp(memoryDir, "pathpulse-")
	if err != nil {
		return "", fmt.Errorf("its disk has no room to check a copy of %d bytes: %w", size, err)
	}
	return folder(inMemory), nil
}

func copyFile(to, from string) error {
	source, err := os.Open(from)
	if errors.Is(err, fs.ErrNotExist) {
		return damage{err}
	}
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}

// load runs a server on a folder for as long as it takes to ask about one stream.
func load(dir folder, stream string) (*server.StreamInfo, error) {
	options := &server.Options{DontListen: true, NoSigs: true, JetStream: true, JetStreamMaxStore: storeLimit, StoreDir: string(dir)}
	s, err := server.NewServer(options)
	if err != nil {
		return nil, err
	}
	log := newServerLog(slog.New(slog.DiscardHandler))
	s.SetLogger(log, false, false)
	s.Start()
	defer s.WaitForShutdown()
	defer s.Shutdown()
	if err := context.Cause(log.fatal); err != nil {
		return nil, err
	}
	conn, err := nats.Connect("", nats.InProcessServer(s), nats.Timeout(startTimeout), nats.NoReconnect())
	if err != nil {
		return nil, err
	}
	defer conn.Close()

	// Only these details tell what was lost, and nats.go has no field for that.
	request, _ := json.Marshal(server.JSApiStreamInfoRequest{DeletedDetails: true}) // A flag always encodes.
	reply, err := conn.Request(fmt.Sprintf(server.JSApiStreamInfoT, stream), request, startTimeout)
	if err != nil {
		return nil, err
	}
	var response server.JSApiStreamInfoResponse
	if err := json.Unmarshal(reply.Data, &response); err != nil {
		return nil, err
	}
	if server.IsNatsErr(response.Error, server.JSStreamNotFoundErr) {
		return nil, errPassedOver
	}
	return response.StreamInfo, response.ToError()
}
