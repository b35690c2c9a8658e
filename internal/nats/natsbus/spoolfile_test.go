package natsbus

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/localnats"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

var silent = slog.New(slog.DiscardHandler)

func newSpool(boot string, limit int) *spool {
	return &spool{node: "pe1", bootID: boot, limit: limit, started: time.Now()}
}

func contents(t *testing.T, dir string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, "00000001.spool"))
	check(t, err)
	return data
}

func TestOnlyEventsThatWaitAreWrittenAndWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, s := t.TempDir(), newSpool("1", 100)
		k := newKeeper(dir, silent)
		k.open(s)
		defer k.close()
		synctest.Wait()
		idle := contents(t, dir)
		for seq := range uint64(100) {
			s.add(bus.Event{Type: bus.Removed})
			k.wake()
			time.Sleep(100 * time.Millisecond)
			if synctest.Wait(); !bytes.Equal(contents(t, dir), idle) {
				t.Fatalf("an agent that is answered wrote %s", contents(t, dir))
			}
			s.acknowledge(seq + 1)
		}

		s.add(bus.Event{Type: bus.Removed, Name: "waits"})
		k.wake()
		time.Sleep(500 * time.Millisecond)
		if synctest.Wait(); !bytes.Contains(contents(t, dir), []byte("waits")) {
			t.Fatal("after half a second the event is not on disk")
		}
		s.acknowledge(s.seq)
		k.wake()
		time.Sleep(500 * time.Millisecond)
		if synctest.Wait(); bytes.Contains(contents(t, dir), []byte("waits")) {
			t.Error("the event stays on disk once it is stored")
		}
	})
}

func TestASpoolsFileIsBounded(t *testing.T) {
	const limit = 10
	dir, s := t.TempDir(), newSpool("1", limit)
	files, _ := loadSpools(dir, s, silent)
	for range 10 {
		for range limit - 3 {
			s.add(bus.Event{Type: bus.Removed})
		}
		check(t, files[0].save(0))
		if n := bytes.Count(contents(t, dir), []byte(`{"event"`)); n > 2*limit {
			t.Fatalf("it has %d events", n)
		}
	}
	files, _ = loadSpools(dir, newSpool("2", limit), silent)
	if events := files[0].spool.oldest(100); len(events) != limit || events[0].Seq != 61 || events[0].Lost != 60 {
		t.Errorf("%d events are kept, from %+v", len(events), events[0])
	}
}

func TestAMessageThatABootWasUnsureOfIsStoredOnceByTheNext(t *testing.T) {
	for name, loss := range map[string]lossy{"acknowledgement lost": {ack: true}, "message lost": {message: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			streams, _, err := localnats.Start(localnats.Config{Dir: t.TempDir(), Log: silent})
			check(t, err)
			defer streams.Close()
			ctx, js := t.Context(), streams.Events
			stream, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: bus.Stream, Subjects: []string{subject.Event + ">"}})
			check(t, err)

			dir, s := t.TempDir(), newSpool("1", 10)
			files, _ := loadSpools(dir, s, silent)
			first := courier{announce: func(m sending) { s.send(m) }}
			s.add(bus.Event{Type: bus.Removed})
			stored, err := first.send(ctx, js, s.oldest(batchEvents))
			check(t, err)
			s.acknowledge(stored)
			s.add(bus.Event{Type: bus.Removed})
			loss.JetStream = js
			if _, err := first.send(ctx, loss, s.oldest(batchEvents)); !errors.Is(err, errLost) {
				t.Fatal("the loss went unseen")
			}
			s.add(bus.Event{Type: bus.Removed})
			check(t, files[0].end())

			files, _ = loadSpools(dir, newSpool("2", 10), silent)
			s = files[0].spool
			var second courier
			second.resume(s.Sending, s.oldest(batchEvents))
			second.unsure.id = "forgotten"
			for s.waiting() > 0 {
				stored, err := second.send(ctx, js, s.oldest(batchEvents))
				check(t, err)
				s.acknowledge(stored)
			}

			info, err := stream.Info(ctx)
			check(t, err)
			var got []uint64
			for seq := range info.State.LastSeq {
				m, err := stream.GetMsg(ctx, seq+1)
				check(t, err)
				events, err := bus.Decode(m.Subject, m.Data)
				check(t, err)
				for _, e := range events {
					got = append(got, e.Seq)
				}
			}
			if !slices.Equal(got, []uint64{1, 2, 3}) {
				t.Errorf("the stream has events %v", got)
			}
		})
	}
}

func TestAfterARestartOfTheMachineNoEventIsYoungerThanThat(t *testing.T) {
	uptime := machineClockAt(time.Now()).Monotonic
	for name, c := range map[string]struct{ byWallClock, want time.Duration }{
		"a right clock":        {uptime + time.Hour, uptime + time.Hour},
		"a clock that is back": {-24 * time.Hour, uptime},
		"a clock years ahead":  {uptime + 20*365*24*time.Hour, uptime},
	} {
		last := &bus.Event{Time: time.Now().Add(-c.byWallClock).UTC(), Uptime: 5000}
		s := spool{started: startOf(machineClock{Boot: "another"}, last)}
		if got := s.age(last); (got - c.want).Abs() > time.Minute {
			t.Errorf("%s: its age is %v, want %v", name, got, c.want)
		}
	}
}

// The file is as the first release with a spool wrote it. Never make it anew.
func TestASpoolOfFormat1OpensWhole(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/spool-1")))
	own := newSpool("2", spoolLimit)
	files, _ := loadSpools(dir, own, silent)
	s := files[0].spool
	events := s.oldest(10)
	if len(events) != 2 || events[0].Seq != 2 || events[0].Session.Name != "east" || events[1].Type != bus.Stopping ||
		s.Sending != (sending{First: 2, Last: 2, After: 7}) || own.Gap != "" {
		t.Errorf("it has %d events from %+v, with %+v, and then the gap %q", len(events), events[0], s.progress, own.Gap)
	}
}
