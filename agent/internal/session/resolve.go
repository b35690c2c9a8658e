package session

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// Refresh follows a change to the config, the keys or the network.
func (s *Session) Refresh() {
	s.Redirect()
	if !s.ended {
		s.Publish()
	}
}

// Redirect is Refresh for use in React. It leaves the status alone, which is published next,
// with the times and counts of the report.
func (s *Session) Redirect() {
	if s.ended {
		return
	}
	resolved, problem := s.resolve()
	if s.ended { // Resolving found that the session has lost its reason to exist.
		return
	}
	s.problem = problem
	if !resolved.Equal(s.spec) {
		s.spec = new(resolved)
		s.table.Engine.Update(s.running, s.spec)
	}
}

// resolve also notes what the session depends on, so that it is refreshed when that changes.
func (s *Session) resolve() (out engine.Spec, err error) {
	t := s.table
	s.watcher.Owner = s
	t.Routes.Tracker().Watch(&s.watcher, func() {
		out, err = s.behaviour.Resolve()
		routeErr := s.routeAll(&out)
		err = cmp.Or(routeErr, err)
	})
	c, params := &out.Config, s.Params
	c.DesiredMinTx, c.RequiredMinRx, c.DetectMult = params.DesiredMinTx, params.RequiredMinRx, params.Multiplier
	c.AdminDown = params.AdminDown
	c.Keys = t.keys.of(params.Auth)
	out.Loss = engine.Loss{Count: params.Stability || params.CountLoss, Number: params.CountLoss}
	if t.keys.isNull(params.Auth) {
		c.Keys, out.Loss.Null = nil, true
	}
	out.PaddedSize = int(params.PDUSize)
	refusal := s.admit(&out)
	return out, cmp.Or(refusal, err)
}

// routeAll leaves out a head's branches that cannot be routed. The others go on.
func (s *Session) routeAll(out *engine.Spec) (first error) {
	if out.Tree == nil {
		return s.Route(&out.Send)
	}
	for i := range out.Tree.Branches {
		err := s.Route(&out.Tree.Branches[i])
		first = cmp.Or(first, err)
	}
	out.Tree.Branches = slices.DeleteFunc(out.Tree.Branches, func(w frame.Wrapping) bool { return !w.Usable() })
	return first
}

// Route completes the wrapping of routed packets. With the shortcut, the kernel's program
// can send them too. On an error the wrapping leads nowhere. It is applied to all that
// Resolve returns, so a kind calls it only to keep the error from being the session's problem.
func (s *Session) Route(w *frame.Wrapping) error {
	if !w.Routed() || w.Exit.To != "" {
		return nil
	}
	t, flow := s.table, w.Flow()
	if err := t.Routes.FollowRules(w); err != nil {
		*w = frame.Wrapping{}
		return err
	}
	if w.Routed() && t.Engine.UsesKernel() {
		w.Shortcut = t.Routes.Shortcut(flow)
	}
	return nil
}

// LastSource returns the source address that the session last had.
func (s *Session) LastSource() netip.Addr { return s.source }

// SetSource is for a kind that picks its source address without PickSource.
func (s *Session) SetSource(source netip.Addr) { s.source = source }

// PickSource picks the session's own address: the configured one, or else the one that
// choose finds. That choice is kept while the session is Up, if the router still has it.
func (s *Session) PickSource(configured netip.Addr, choose func() (netip.Addr, error)) (netip.Addr, error) {
	routes := s.table.Routes
	switch {
	case configured.IsValid() && !routes.IsLocal(configured):
		return configured, fmt.Errorf("%v is not an address of this router", configured)
	case configured.IsValid():
		s.source = configured
	case s.Up() && routes.IsLocal(s.source):
	default:
		chosen, err := choose()
		if err != nil {
			return chosen, err
		}
		s.source = chosen
	}
	return s.source, nil
}

var errSourceGone = errors.New("is no longer an address of this router")

// PinSource is PickSource for an end of an LSP, which has to fall before it may send from
// another address (RFC 5884 §7).
func (s *Session) PinSource(configured netip.Addr, choose func() (netip.Addr, error)) (netip.Addr, error) {
	if s.Up() && !configured.IsValid() && !s.table.Routes.IsLocal(s.source) {
		return s.source, fmt.Errorf("%v %w", s.source, errSourceGone)
	}
	return s.PickSource(configured, choose)
}
