package controller

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/poll"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// dialForeign keeps a controller without TLS to loopback, as with agents.
func (c *core) dialForeign(t reconcile.Target) (*southbound.Foreign, error) {
	if c.identity == nil {
		if err := pki.RequireLoopback(t.Agent); err != nil {
			return nil, err
		}
	}
	return southbound.DialForeign(t.Agent, t.Login)
}

// newPoller polls in sessions of its own, so that a slow commit makes nothing stale.
func (c *core) newPoller() *poll.Poller {
	return poll.New(poll.Config{
		Dial: func(t reconcile.Target) (poll.Router, error) { return c.dialForeign(t) },
		Report: func(node string, sessions []bus.Session, stamp uint64) {
			c.tell(func(now time.Time) { c.monitor.Polled(node, sessions, now) })
			c.heard(node, "", stamp)
		},
		Log: c.log,
	})
}

// locate returns where a node is configured, and has it polled if it is a foreign router.
func (c *core) locate(node string, config *yangtree.Node) reconcile.Target {
	target := reconcile.Target{Node: node, Agent: c.compiler.Agent(node)}
	if foreign := c.compiler.Foreign(node); foreign.Address != "" {
		target.Agent, target.Login = foreign.Address, foreign.Login
		c.poller.Watch(target, config)
	} else {
		c.poller.Release(node)
	}
	return target
}
