package access

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	answerEvery = 100 * time.Millisecond
	// litterAge is when a request or an answer is taken to be that of a command which was killed.
	litterAge = time.Hour
)

// answer is to the request with that key.
type answer struct {
	Request     string `json:"request"`
	Certificate []byte `json:"certificate,omitempty"`
	Refusal     string `json:"refusal,omitempty"`
}

// Enrol implements Link.
func (r *Replica) Enrol(ctx context.Context, order pki.Order) (none pki.Certified, err error) {
	if r.id == nil {
		return none, errors.New("its controller runs without TLS")
	}
	request, err := r.id.Request(order)
	if err != nil {
		return none, err
	}
	// The new certificate must come after any revocation that was made here.
	if err := r.Share(ctx); err != nil {
		return none, err
	}
	var key string
	err = streams.Persist(ctx, streams.Patience, func(ctx context.Context) (err error) {
		key, err = r.bucket.put(ctx, entry{Request: request})
		return err
	})
	if err != nil {
		return none, wrap(err)
	}
	defer r.discard(ctx, key)
	answered, err := r.awaitAnswer(ctx, key)
	if err != nil {
		return none, err
	}
	defer r.discard(ctx, answered.key)
	if answered.Answer.Refusal != "" {
		return none, fmt.Errorf("the controller that has the authority's key refuses: %s", answered.Answer.Refusal)
	}
	return r.id.CheckAnswer(order, answered.Answer.Certificate)
}

func (r *Replica) discard(ctx context.Context, key string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), roundTimeout)
	defer cancel()
	_ = r.forget(ctx, key) // The controllers remove litter.
}

func (r *Replica) awaitAnswer(ctx context.Context, request string) (storedEntry, error) {
	for tick := time.Tick(answerEvery); ; {
		try, cancel := context.WithTimeout(ctx, roundTimeout)
		_ = r.CatchUp(try) // There is time for another try.
		cancel()
		for _, e := range r.enrolments() {
			if e.Answer != nil && e.Answer.Request == request {
				return e, nil
			}
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return storedEntry{}, errors.New("no controller that has the authority's key answers: start that one, or run this on the state directory that has ca/")
		}
	}
}

// enrolments returns the stored requests and answers.
func (r *Replica) enrolments() []storedEntry {
	r.mu.Lock()
	defer r.mu.Unlock()
	var found []storedEntry
	for _, e := range r.stored {
		if e.Request != nil || e.Answer != nil {
			found = append(found, e)
		}
	}
	return found
}

func (r *Replica) answerEnrolments(ctx context.Context) error {
	for _, e := range r.enrolments() {
		switch {
		case time.Since(e.time) > litterAge:
		case e.Request != nil && r.id != nil && pki.HasAuthority(r.dir):
			if _, err := r.bucket.put(ctx, entry{Answer: r.answer(e)}); err != nil {
				return wrap(err)
			}
		default:
			continue
		}
		if err := r.forget(ctx, e.key); err != nil {
			return wrap(err)
		}
	}
	return nil
}

func (r *Replica) answer(request storedEntry) *answer {
	result := &answer{Request: request.key}
	var holder pki.Peer
	authority, err := pki.LoadAuthority(pki.AuthorityDir(r.dir))
	if err == nil {
		result.Certificate, holder, err = authority.Answer(request.Request, r.id)
	}
	if err != nil {
		r.log.Warn("refused another controller's enrolment", "error", err)
		return &answer{Request: request.key, Refusal: err.Error()}
	}
	r.log.Info("issued a certificate for another controller's enrolment", "role", holder.Role, "name", holder.Name)
	return result
}
