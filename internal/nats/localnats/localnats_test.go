package localnats

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func start(dir string) (*Streams, error) {
	s, _, err := Start(Config{Dir: dir, Log: slog.New(slog.DiscardHandler)})
	return s, err
}

const (
	intentDir    = "store/" + streamsDir + "/" + intentStream
	intentBlock  = intentDir + "/msgs/1.blk"
	notesBlock   = "store/" + streamsDir + "/NOTES/msgs/1.blk"
	historyBlock = "events/" + streamsDir + "/HISTORY/msgs/1.blk"
)

// stored is the folder of servers that have stopped, with three messages of one size in
// each of three streams.
type stored struct {
	*testing.T
	dir string
}

func newStored(t *testing.T) stored {
	dir := t.TempDir()
	s := must(start(dir))
	defer s.Close()
	for name, js := range map[string]jetstream.JetStream{intentStream: s.Store, "NOTES": s.Store, "HISTORY": s.Events} {
		must(js.CreateStream(t.Context(), jetstream.StreamConfig{Name: name}))
		for i := range 3 {
			must(js.PublishMsg(t.Context(), &nats.Msg{Subject: name, Header: nats.Header{"A": {"b"}}, Data: fmt.Append(nil, "message ", i+1)}))
		}
	}
	return stored{t, dir}
}

// copyFor returns a copy, as after a crash or else after a stop.
func (s stored) copyFor(t *testing.T, crashed bool) stored {
	c := stored{t, t.TempDir()}
	if err := os.CopyFS(c.dir, os.DirFS(s.dir)); err != nil {
		t.Fatal(err)
	}
	if crashed {
		c.remove("store/" + sealFile)
		c.remove("events/" + sealFile)
	}
	return c
}

func (s stored) edit(name string, change func([]byte) []byte) {
	storedtest.Edit(s, filepath.Join(s.dir, name), change)
}

func (s stored) replace(name, old, with string) {
	s.edit(name, func(data []byte) []byte { return bytes.Replace(data, []byte(old), []byte(with), 1) })
}

func (s stored) remove(name string) {
	if err := os.RemoveAll(filepath.Join(s.dir, name)); err != nil {
		s.Fatal(err)
	}
}

func dropLast(block []byte) []byte { return block[:len(block)*2/3] }

func TestADamagedStoreIsRefusedAndLeftUntouched(t *testing.T) {
	whole := newStored(t)
	for name, c := range map[string]struct {
		crashed bool
		spoil   func(stored)
		want    string
	}{
		"a commit":        {true, func(s stored) { s.replace(intentBlock, "message 2", "massage 2") }, intentBlock + " has a bad record"},
		"the last commit": {true, func(s stored) { s.replace(intentBlock, "message 3", "massage 3") }, "up to 2, and 3 were acknowledged"},
		"the end is lost": {true, func(s stored) { s.edit(intentBlock, dropLast) }, "up to 2, and 3 were acknowledged"},
		"a length":        {true, func(s stored) { s.edit(intentBlock, func(b []byte) []byte { b[2]++; return b }) }, "bad record at offset 0"},
		"a commit is gone": {true, func(s stored) {
			s.edit(intentBlock, func(b []byte) []byte { return append(b[:len(b)/3], b[len(b)*2/3:]...) })
		}, "lacks message 2"},
		"a block is gone": {true, func(s stored) { s.remove(intentBlock) }, "up to 0, and 3"},
		"the log is gone": {true, func(s stored) { s.remove(intentDir) }, "up to 0, and 3"},
		"the config":      {true, func(s stored) { s.replace(intentDir+"/meta.inf", "limits", "limit5") }, "meta.inf does not match"},
		"no config":       {true, func(s stored) { s.remove(intentDir + "/meta.inf") }, "meta.inf: no such file"},
		"the mark":        {true, func(s stored) { s.replace("store/"+markFile, "03 ", "02 ") }, markFile + " fails its checksum"},
		"a note":          {true, func(s stored) { s.replace(notesBlock, "message 1", "massage 1") }, notesBlock},
		"the history":     {true, func(s stored) { s.replace(historyBlock, "message 2", "massage 2") }, historyBlock},
		"a hole in the history": {true, func(s stored) {
			s.edit(historyBlock, func(b []byte) []byte { clear(b[:len(b)*2/3]); return b })
		}, historyBlock + " has a bad record at offset 0"},
		"the last note":     {false, func(s stored) { s.replace(notesBlock, "message 3", "massage 3") }, notesBlock},
		"the history's end": {false, func(s stored) { s.edit(historyBlock, dropLast) }, "when its server stopped"},
		"no history":        {false, func(s stored) { s.remove(historyBlock) }, historyBlock + " is missing"},
		"the seal":          {false, func(s stored) { s.replace("events/"+sealFile, "{", "") }, sealFile + " cannot be understood"},
		"a newer seal":      {false, func(s stored) { s.replace("store/"+sealFile, `"format":1`, `"format":2`) }, sealFile + " has format 2"},
	} {
		t.Run(name, func(t *testing.T) {
			s := whole.copyFor(t, c.crashed)
			c.spoil(s)
			before := storedtest.Contents(t, s.dir)
			streams, err := start(s.dir)
			if err == nil {
				streams.Close()
			}
			if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), s.dir) {
				t.Errorf("got %v, want %q", err, c.want)
			}
			if diff := cmp.Diff(before, storedtest.Contents(t, s.dir)); diff != "" {
				t.Errorf("the files have changed:\n%s", diff)
			}
		})
	}
}

func TestWhatACrashLeavesIsNoDamage(t *testing.T) {
	whole := newStored(t)
	for name, change := range map[string]func([]byte) []byte{
		"half a head":   func(block []byte) []byte { return append(block, block[:9]...) },
		"half a record": func(block []byte) []byte { return append(block, block[:len(block)/3-1]...) },
		"zeros":         func(block []byte) []byte { return append(block, make([]byte, 4096)...) },
	} {
		t.Run(name, func(t *testing.T) {
			s := whole.copyFor(t, true)
			for _, block := range []string{intentBlock, notesBlock, historyBlock} {
				s.edit(block, change)
			}
			for want := uint64(4); want <= 5; want++ {
				streams := must(start(s.dir))
				for name, js := range map[string]jetstream.JetStream{intentStream: streams.Store, "NOTES": streams.Store, "HISTORY": streams.Events} {
					ack := must(js.PublishMsg(t.Context(), &nats.Msg{Subject: name}))
					if state := must(js.Stream(t.Context(), name)).CachedInfo().State; ack.Sequence != want || state.Msgs != want {
						t.Errorf("%s took message %d and has %d, want %d", name, ack.Sequence, state.Msgs, want)
					}
				}
				streams.Close()
			}
		})
	}
}

// The guard shows NATS one block at a time, which must hold for all that NATS does to them.
func TestTheGuardFollowsPurgesAndManyBlocks(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	for round := range uint64(4) {
		s := must(start(dir))
		// A small bound makes small blocks.
		log := must(s.Store.CreateOrUpdateStream(ctx, jetstream.StreamConfig{Name: intentStream, MaxBytes: 100 << 10}))
		notes := must(s.Store.CreateOrUpdateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: "NOTES"}))
		for range 12 {
			must(s.Store.PublishMsg(ctx, &nats.Msg{Subject: intentStream, Data: make([]byte, 10<<10)}))
			must(notes.Put(ctx, "key", make([]byte, 300<<10)))
		}
		must(0, log.Purge(ctx, jetstream.WithPurgeSequence(12*round+5)))
		must(0, must(s.Store.Stream(ctx, "KV_NOTES")).Purge(ctx, jetstream.WithPurgeSubject("$KV.NOTES.key")))
		s.Close()
		if end, err := folder(filepath.Join(dir, storeDir)).check(); err != nil || end != 12*(round+1) {
			t.Fatalf("round %d: the log ends at %d: %v", round, end, err)
		}
	}
	if blocks := must(blocksOf(filepath.Join(dir, intentDir))); len(blocks) < 2 || len(filepath.Base(blocks[0])) < len("10.blk") {
		t.Errorf("the log has only the blocks %q", blocks)
	}
}

func TestTheSocketsServeOnlyTheOwnerAndOnlyMeanwhile(t *testing.T) {
	dir := t.TempDir()
	s := must(start(dir))
	dialled := must(Dial(dir))
	defer dialled.Close()
	must(s.Store.CreateStream(t.Context(), jetstream.StreamConfig{Name: intentStream}))
	if _, err := dialled.Store.Stream(t.Context(), intentStream); err != nil {
		t.Error(err)
	}
	if mode := must(os.Stat(filepath.Join(dir, storeDir, socketFile))).Mode().Perm(); mode != 0o600 {
		t.Errorf("the socket has mode %v", mode)
	}
	s.Close()
	if _, err := Dial(dir); err == nil || !strings.Contains(err.Error(), dir) {
		t.Errorf("after the stop: %v", err)
	}
}

func TestEventsAreSyncedWithinASecond(t *testing.T) {
	servers := make(chan *server.Server, 1)
	s, _, err := Start(Config{
		Dir: t.TempDir(), Log: slog.New(slog.DiscardHandler), Listener: &server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT},
		Beside: func(_ context.Context, events *server.Server) { servers <- events },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	if interval := (<-servers).JetStreamConfig().SyncInterval; interval <= 0 || interval >= time.Second {
		t.Errorf("they are synced every %v", interval)
	}
}
