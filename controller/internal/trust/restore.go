package trust

import (
	"context"
	"crypto/x509"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	// recallTime is how long a restored controller listens to the agents before it admits
	// anyone. They try to connect at least once a second.
	recallTime = 3 * time.Second
	// An inquiry asks so many agents at once, until as many have answered or its time is up.
	inquiryAgents = 16
	inquiryTime   = 20 * time.Second
	// inquiryPause is between inquiries that no agent has answered.
	inquiryPause = 2 * time.Second
)

var errNoAnswer = errors.New("no agent answers")

const unsettledRestore = "was restored from a backup, and no agent has told it yet who was revoked since, so it takes commits only from admins " +
	"who were enrolled or added after the restore; start an agent, or run `pathpulse enrol admin` on its state directory"

// unvouchedError refuses a commit whose author may have been revoked since the backup.
type unvouchedError struct{}

func (unvouchedError) Error() string { return "this controller " + unsettledRestore }

func (e unvouchedError) GRPCStatus() *status.Status {
	return status.New(codes.Unauthenticated, e.Error())
}

// CheckAuthor fails if the caller of a commit has been revoked while it waited for the store,
// or may have been since the backup that this controller was restored from.
func (k *Keeper) CheckAuthor(ctx context.Context) error {
	if restored := k.restoredAt.Load(); restored != nil && pki.EnrolledBefore(ctx, *restored) {
		return unvouchedError{}
	}
	return pki.Recheck(ctx)
}

// recallRevocations learns from the agents what was revoked after the backup was made.
func (k *Keeper) recallRevocations(ctx context.Context) error {
	c := k.config
	if c.Identity == nil || len(c.Agents()) == 0 {
		return statedir.SettleRestore(c.StateDir)
	}
	c.Log.Info("restored from a backup: asking the agents what was revoked since", "nats", c.Hub.Addr())
	c.Hub.RecallLists()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(recallTime):
	}
	err := k.settleRestore(ctx)
	if errors.Is(err, errNoAnswer) {
		c.Log.Warn("no agent answers yet, so only admins who were enrolled or added since the restore may commit")
		k.restoredAt.Store(new(statedir.RestoredAt(c.StateDir)))
		c.Report(selfcheck.UnknownRevocations, []selfcheck.Fault{{Cause: "The controller " + unsettledRestore}})
		return k.CatchUp(ctx)
	}
	return err
}

func (k *Keeper) settleRestore(ctx context.Context) error {
	if err := k.inquire(ctx); err != nil {
		return err
	}
	if err := k.CatchUp(ctx); err != nil {
		return err
	}
	return statedir.SettleRestore(k.config.StateDir)
}

// releaseLists lets the agents have our lists. If none has answered since a restore, it first goes on
// asking, since an agent of the first release forgets its own list when it gets a newer one.
func (k *Keeper) releaseLists(ctx context.Context) {
	c := k.config
	release := sync.OnceFunc(c.Hub.ReleaseLists)
	for statedir.JustRestored(c.StateDir) {
		waiting := c.Hub.ListsAsked()
		err := k.settleRestore(ctx)
		if err == nil {
			break
		}
		if !errors.Is(err, errNoAnswer) && ctx.Err() == nil {
			c.Log.Warn("cannot take up what the agents refuse, and will try again", "error", err)
		}
		if waiting { // An agent that we hear but cannot ask must not go without new revocations.
			release()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(inquiryPause):
		}
	}
	k.restoredAt.Store(nil)
	c.Report(selfcheck.UnknownRevocations, nil)
	release()
}

// inquire is for agents that do not send their lists, because they are older or cannot reach
// NATS. Their answers have no signature, so it takes half of them to revoke a certificate.
func (k *Keeper) inquire(ctx context.Context) error {
	c := k.config
	agents := c.Agents()
	certs, err := c.Identity.Unrevoked(c.StateDir)
	switch {
	case err != nil, len(agents) == 0:
		return err
	case len(certs) == 0 && !c.Hub.ListsAsked(): // Without a record to ask about, only their lists can tell.
		return errNoAnswer
	case len(certs) == 0:
		return nil
	}
	refusals, answers := k.askAgents(ctx, agents, certs)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if answers == 0 {
		return errNoAnswer
	}
	for cert, count := range refusals {
		about := []any{"name", cert.Subject.CommonName, "role", cert.Subject.OrganizationalUnit, "refusing", count, "asked", answers}
		if 2*count < answers {
			c.Log.Warn("too few agents refuse a certificate for us to go by; if it was revoked since the backup, revoke it again", about...)
			continue
		}
		c.Log.Warn("the agents refuse a certificate that was revoked since the backup, and so do we", about...)
		if err := pki.RevokeAgain(c.StateDir, cert); err != nil {
			return err
		}
	}
	return nil
}

// askAgents returns how many agents refuse each certificate, and how many have answered.
func (k *Keeper) askAgents(ctx context.Context, agents map[string]string, certs []*x509.Certificate) (refusals map[*x509.Certificate]int, answers int) {
	ctx, stop := context.WithTimeout(ctx, inquiryTime)
	defer stop()
	refusals = map[*x509.Certificate]int{}
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(inquiryAgents)
	for node, addr := range agents {
		group.Go(func() error {
			revoked, err := k.config.Identity.Inquire(ctx, node, addr, certs)
			if err != nil {
				return nil // An agent that does not answer has no vote.
			}
			mu.Lock()
			defer mu.Unlock()
			for _, cert := range revoked {
				refusals[cert]++
			}
			answers++
			if answers == inquiryAgents {
				stop()
			}
			return nil
		})
	}
	_ = group.Wait()
	return refusals, answers
}
