// Package access keeps the users and revocations of all controllers the same. Each has a copy
// in its state directory, which it merges with the one in JetStream, in both directions.
package access

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/internal/host/unixsocket"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	syncEvery = 500 * time.Millisecond
	// roundTimeout keeps a store that is away from holding up changes on disk for long.
	roundTimeout = 2 * time.Second
	// certificatesPerRound keeps the first copy of a large fleet's from holding up a revocation.
	certificatesPerRound = 50
)

// Replica is one state directory's copy.
type Replica struct {
	dir    string
	id     *pki.Identity // nil without TLS
	log    *slog.Logger
	bucket *bucket
	// commands is nil unless Listen has opened the socket.
	commands net.Listener
	// shared says that others write to the store too.
	shared bool
	// reading is a lock on the bucket's news, for which a caller can stop waiting.
	// sending is the same for writing to it, and guards sent.
	reading, sending chan struct{}
	// sent is the plan's version when the store last lacked nothing.
	sent int

	mu     sync.Mutex
	keeper *pki.Keeper
	stored map[string]storedEntry
	// untaken are the keys of stored lists that the identity has refused, so far.
	untaken map[string]bool
	// erasures counts the entries that the store has lost, each of which calls for a new plan.
	erasures int
	// trouble is what is wrong with the state directory.
	trouble error
}

// Open puts in force the copy in a state directory. It must be closed.
func Open(stateDir string, id *pki.Identity, log *slog.Logger) (*Replica, error) {
	keeper, err := pki.NewKeeper(stateDir, id, log)
	if err != nil {
		return nil, err
	}
	return &Replica{
		dir: stateDir, id: id, log: log, keeper: keeper, reading: make(chan struct{}, 1), sending: make(chan struct{}, 1),
		stored: map[string]storedEntry{}, untaken: map[string]bool{},
	}, nil
}

// Close ends the replica's use.
func (r *Replica) Close() {
	r.keeper.Close()
	if r.commands != nil {
		r.commands.Close()
		os.Remove(filepath.Join(r.dir, socketFile))
	}
}

// Listen opens the socket for commands, which Run then answers.
func (r *Replica) Listen() {
	l, err := unixsocket.Listen(filepath.Join(r.dir, socketFile))
	if err != nil {
		r.log.Warn("`pathpulse revoke` and `pathpulse user` will not know that this controller runs", "error", err)
		return
	}
	r.commands = l
}

// Join returns once all that the store has is in force. Shared says that other controllers use it.
func (r *Replica) Join(ctx context.Context, js jetstream.JetStream, shared bool) error {
	r.shared = shared
	var entries []storedEntry
	err := streams.Persist(ctx, streams.StartPatience, func(ctx context.Context) (err error) {
		if r.bucket == nil {
			if r.bucket, err = openBucket(ctx, js, r.id); err != nil {
				return err
			}
		}
		more, err := r.bucket.news(ctx)
		entries = append(entries, more...)
		return err
	})
	for _, e := range entries {
		err = errors.Join(err, e.unreadable)
	}
	if err != nil {
		return wrap(err)
	}
	r.merge(entries)
	return nil
}

// Shared reports what Join was told.
func (r *Replica) Shared() bool { return r.shared }

func wrap(err error) error {
	if err != nil {
		return fmt.Errorf("stored users and revocations (bucket %s): %w", streams.NotesBucket, streams.Reword(err))
	}
	return nil
}

// CatchUp puts in force what the state directory and the store have by now. If the store does
// not answer, it still does so for the directory.
func (r *Replica) CatchUp(ctx context.Context) error {
	if !r.shared {
		r.merge(nil)
		return nil
	}
	select {
	case r.reading <- struct{}{}:
		defer func() { <-r.reading }()
	case <-ctx.Done():
		r.merge(nil)
		return wrap(ctx.Err())
	}
	entries, err := r.bucket.news(ctx)
	r.merge(entries)
	return wrap(err)
}

func (r *Replica) merge(entries []storedEntry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	news := pki.NewAccess()
	warn := rate.Sometimes{First: 3}
	for _, e := range entries {
		if e.unreadable != nil {
			r.log.Error("passing over a stored user or revocation", "error", e.unreadable)
			continue
		}
		var refusal error
		if !e.erased {
			e.signer, refusal = r.checkSigner(e, news.Revoked)
		}
		if refusal != nil {
			warn.Do(func() { r.log.Warn("passing over a stored user or revocation", "note", e.key, "error", refusal) })
		}
		if e.erased || refusal != nil {
			delete(r.stored, e.key)
			delete(r.untaken, e.key)
			r.erasures++
			continue
		}
		r.stored[e.key] = e
		switch {
		case e.User != nil:
			if conflict, found := news.AddUser(*e.User); found {
				r.keeper.LogConflict(conflict)
			}
		case e.Revocation != nil:
			news.Revoked.Add(*e.Revocation)
		case e.Certificate != nil:
			news.Issued[e.Certificate.IssuedID] = *e.Certificate
		case e.List != "":
			r.untaken[e.key] = true
			r.takeLists() // It may revoke the signer of the next entry.
		}
	}
	r.takeLists()
	r.trouble = r.keeper.Merge(news)
}

// takeLists tries again each time, since a list's authority may be trusted later.
func (r *Replica) takeLists() {
	if r.id == nil {
		return
	}
	for key := range r.untaken {
		if err := r.id.AcceptLists([]byte(r.stored[key].List)); err == nil || errors.Is(err, pki.ErrSuperseded) {
			delete(r.untaken, key)
		}
	}
}

// diskTrouble returns what keeps the state directory's copy from being read or written.
func (r *Replica) diskTrouble() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.trouble
}

// send stores the users and revocations that the store lacks, and up to so many certificates.
// Then it removes what those have superseded.
func (r *Replica) send(ctx context.Context, certificates int) error {
	select {
	case r.sending <- struct{}{}:
		defer func() { <-r.sending }()
	case <-ctx.Done():
		return wrap(ctx.Err())
	}
	plan := r.plan(certificates)
	var leftOut error
	for _, e := range plan.missing {
		key, err := r.bucket.put(ctx, e)
		if errors.Is(err, nats.ErrMaxPayload) {
			leftOut = wrap(fmt.Errorf("a revocation list: %w", err))
			continue
		} else if err != nil {
			return wrap(err)
		}
		r.mu.Lock()
		r.stored[key] = storedEntry{entry: e, key: key}
		r.mu.Unlock()
	}
	if leftOut != nil {
		return leftOut
	}
	for _, key := range plan.superseded {
		if r.forget(ctx, key) != nil {
			return nil // It does no harm, and the next call tries again.
		}
	}
	if plan.complete {
		r.sent = plan.version
	}
	return nil
}

func (r *Replica) forget(ctx context.Context, key string) error {
	if err := r.bucket.remove(ctx, key); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.stored, key)
	return nil
}

// plan is how the store differs from a version of the keeper's.
type plan struct {
	version    int
	missing    []entry
	superseded []string
	complete   bool
}

func (r *Replica) plan(certificates int) plan {
	r.mu.Lock()
	defer r.mu.Unlock()
	a, version := r.keeper.Access()
	version += r.erasures
	p := plan{version: version, complete: true}
	if version == r.sent {
		return p
	}
	current := map[string]bool{}
	lacks := func(e entry) bool {
		key := e.key()
		current[key] = true
		return !r.counts(key)
	}
	for _, e := range r.entriesOf(a) {
		if lacks(e) {
			p.missing = append(p.missing, e)
		}
	}
	for _, c := range a.Issued {
		switch e := (entry{Certificate: &c}); {
		case !lacks(e):
		case certificates > 0:
			p.missing = append(p.missing, e)
			certificates--
		default:
			p.complete = false
		}
	}
	for key, e := range r.stored {
		if !current[key] && !r.untaken[key] && (e.User != nil || e.Revocation != nil || e.List != "") {
			p.superseded = append(p.superseded, key)
		}
	}
	return p
}

// entriesOf has the users first, so that one who is replaced is never seen as removed.
func (r *Replica) entriesOf(a pki.Access) []entry {
	var entries []entry
	for _, name := range slices.Sorted(maps.Keys(a.Users)) {
		entries = append(entries, entry{User: new(a.Users[name])})
	}
	for _, revocation := range a.Revoked.List() {
		entries = append(entries, entry{Revocation: &revocation})
	}
	if r.id != nil {
		for _, crl := range r.id.CRLs() {
			entries = append(entries, entry{List: string(crl)})
		}
	}
	return entries
}

// Run keeps the copies the same, and answers commands and other controllers' enrolments, until ctx ends.
func (r *Replica) Run(ctx context.Context) {
	var serving sync.WaitGroup
	defer serving.Wait()
	if r.commands != nil {
		serving.Go(func() { r.serveCommands(ctx, r.commands) })
	}
	complain := rate.Sometimes{Interval: time.Minute}
	for tick := time.Tick(syncEvery); ; {
		var listsChanged <-chan struct{}
		if r.id != nil {
			listsChanged = r.id.ListsChanged()
		}
		if err := errors.Join(r.round(ctx), r.diskTrouble()); err != nil && ctx.Err() == nil {
			complain.Do(func() { r.log.Warn("trouble with sharing the users and revocations", "error", err) })
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		case <-listsChanged:
		}
	}
}

func (r *Replica) round(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, roundTimeout)
	defer cancel()
	if err := r.CatchUp(ctx); r.standing() != nil {
		return nil // It stores nothing, and signs no enrolment.
	} else if err != nil {
		return err
	}
	return errors.Join(r.answerEnrolments(ctx), r.send(ctx, certificatesPerRound))
}
