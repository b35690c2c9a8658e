package controller

import (
	"context"
	"crypto/x509"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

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

// recallRevocations learns from the agents what was revoked after the backup was made.
func (c *core) recallRevocations(ctx context.Context, stateDir string) error {
	agents := c.fleet.agents()
	if c.identity == nil || len(agents) == 0 {
		return statedir.SettleRestore(stateDir)
	}
	c.log.Info("restored from a backup: asking the agents what was revoked since", "nats", c.hub.Addr())
	c.hub.RecallLists()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(recallTime):
	}
	err := c.settleRestore(ctx, stateDir)
	if errors.Is(err, errNoAnswer) {
		c.log.Warn("no agent answers yet, so what was revoked since the backup holds only once one does")
		return c.catchUpAccess(ctx)
	}
	return err
}

func (c *core) settleRestore(ctx context.Context, stateDir string) error {
	if err := c.inquire(ctx, stateDir, c.fleet.agents()); err != nil {
		return err
	}
	if err := c.catchUpAccess(ctx); err != nil {
		return err
	}
	return statedir.SettleRestore(stateDir)
}

// releaseLists lets the agents have our lists. If none has answered since a restore, it first goes on
// asking, since an agent of the first release forgets its own list when it gets a newer one.
func (c *core) releaseLists(ctx context.Context, stateDir string) {
	release := sync.OnceFunc(c.hub.ReleaseLists)
	for statedir.JustRestored(stateDir) {
		waiting := c.hub.ListsAsked()
		err := c.settleRestore(ctx, stateDir)
		if err == nil {
			break
		}
		if !errors.Is(err, errNoAnswer) && ctx.Err() == nil {
			c.log.Warn("cannot take up what the agents refuse, and will try again", "error", err)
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
	release()
}

// inquire is for agents that do not send their lists, because they are older or cannot reach
// NATS. Their answers have no signature, so it takes half of them to revoke a certificate.
func (c *core) inquire(ctx context.Context, stateDir string, agents map[string]string) error {
	certs, err := c.identity.Unrevoked(stateDir)
	if err != nil || len(certs) == 0 || len(agents) == 0 {
		return err
	}
	asking, stop := context.WithTimeout(ctx, inquiryTime)
	defer stop()
	var mu sync.Mutex
	answers, votes := 0, map[*x509.Certificate]int{}
	var group errgroup.Group
	group.SetLimit(inquiryAgents)
	for node, addr := range agents {
		group.Go(func() error {
			revoked, err := c.identity.Inquire(asking, node, addr, certs)
			if err != nil {
				return nil // An agent that does not answer has no vote.
			}
			mu.Lock()
			defer mu.Unlock()
			for _, cert := range revoked {
				votes[cert]++
			}
			if answers++; answers == inquiryAgents {
				stop()
			}
			return nil
		})
	}
	_ = group.Wait()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if answers == 0 {
		return errNoAnswer
	}
	for cert, count := range votes {
		about := []any{"name", cert.Subject.CommonName, "role", cert.Subject.OrganizationalUnit, "refusing", count, "asked", answers}
		if 2*count < answers {
			c.log.Warn("too few agents refuse a certificate for us to go by; if it was revoked since the backup, revoke it again", about...)
			continue
		}
		c.log.Warn("the agents refuse a certificate that was revoked since the backup, and so do we", about...)
		if err := pki.RevokeAgain(stateDir, cert); err != nil {
			return err
		}
	}
	return nil
}
