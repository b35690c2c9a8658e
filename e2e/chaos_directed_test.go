//go:build linux

package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// loseAgent cuts an agent off from a healthy network. Every controller must come to show
// it as stale and as a fault of management, and as nothing but stale until it rejoins.
func (c *chaos) loseAgent(router string) (rejoin func()) {
	mend := c.inflict(isolate, router)
	for _, controller := range controllers {
		c.eventually(func() error {
			heard, err := c.shownAsHeard(c.Context(), controller, router)
			if err != nil {
				return err
			} else if heard != nil {
				return fmt.Errorf("%s shows %s", controller, heard)
			}
			open := c.incidents("--server", c.hosts[controller].GNMI)
			// One that has come back still lists the LSPs that it took down before.
			if len(open) != 1 || open[0].Kind != "agent" || !sameNames(open[0].Suspects, []string{router}) ||
				!strings.Contains(open[0].Summary, "a management fault") || len(open[0].LSPs) > 0 && open[0].Flaps == 0 {
				return fmt.Errorf("want %s to have one incident, about the agent of %q and no LSP: %+v", controller, router, open)
			}
			return nil
		})
	}
	c.ledger.note("every controller shows %s as stale", router)
	stop := c.beside(controllers, func(ctx context.Context, controller string) {
		for rest(ctx, pollEvery) {
			if heard, _ := c.shownAsHeard(ctx, controller, router); heard != nil { // One that is away shows nothing.
				c.ledger.note("%s shows %s", controller, heard)
				c.Errorf("promise 4: %s shows %s, though its agent is cut off", controller, heard)
				return
			}
		}
	})
	return func() { stop(); mend() }
}

// shownAsHeard lists the sessions of a router that a controller does not show as stale.
func (c *chaos) shownAsHeard(ctx context.Context, controller, router string) (heard []string, err error) {
	path := yangtree.MustPath("/sessions/session")
	root, err := c.clients[controller].Get(ctx, path, yangtree.StateOnly)
	for s := range root.At(path).Entries() {
		if state := s.Child("state").Value(); s.Child("node").Value() == router && state != "stale" {
			heard = append(heard, fmt.Sprintf("%s at %s as %s", s.Child("name").Value(), router, state))
		}
	}
	return heard, err
}

// loseLeader shows that another controller takes over, and that commands find one that
// answers. Someone is dismissed behind the old leader's back.
func (c *chaos) loseLeader(h harm, lostAgent string, l *leaver) {
	old := c.awaitLeader(controllers)
	defer c.inflict(h, old)()
	others := except(controllers, old)
	c.ledger.note("%s has taken over from %s", c.awaitLeader(others), old)

	g, result, err := c.apply(append([]string{old}, others...)...)
	if result != acknowledged {
		c.Fatalf("without %s, a commit is %s: %v", old, result, err)
	}
	for _, router := range except(routers, lostAgent) {
		c.eventually(func() error { return c.hasGeneration(router, g) })
	}
	c.ledger.note("the routers have commit %d", g)
	if !c.dismiss(l, others[c.random.IntN(len(others))]) {
		c.Fatalf("without %s, the cluster does not store a revocation", old)
	}
}

// loseQuorum shows that commits are refused, and that the agents go on: they keep their
// sessions and notice a cut. That fall has to wait for the history to return.
func (c *chaos) loseQuorum() {
	c.awaitLeader(controllers)
	heal := c.inflict(cut, "d-e")
	defer c.inflict(kill, natsNodes[0])()
	defer c.inflict(kill, natsNodes[1])()
	// Else the last might go on leading for a while, and leave a commit in doubt.
	c.inflict(kill, natsNodes[2])()
	c.eventually(func() error {
		for _, s := range c.sessions("--server", c.hosts["d"].GNMI) {
			if s.Kind == "lsp-ingress" && (s.State == "up") != (s.Name == "dc") {
				return fmt.Errorf("of the LSPs from d, just dc should be up: %+v", s)
			}
		}
		return nil
	})
	heal()
	if _, result, err := c.apply(controllers...); result != refused {
		c.Fatalf("without a quorum, a commit is %s: %v", result, err)
	}
}

// member is an item of "show controllers".
type member struct {
	Name, Role string
	Self       bool
}

// leader returns the one leader that all of the controllers name. It is among them,
// and they hear each other.
func (c *chaos) leader(among []string) (leader string, err error) {
	for _, controller := range among {
		members, err := show[[]member](c, controller, "show", "controllers")
		if err != nil {
			return "", err
		}
		var leaders, heard []string
		for _, m := range members {
			if m.Role == "leader" {
				leaders = append(leaders, m.Name)
			}
			if m.Role != "unheard" && slices.Contains(among, m.Name) && m.Self == (m.Name == controller) {
				heard = append(heard, m.Name)
			}
		}
		if len(leaders) != 1 || !slices.Contains(among, leaders[0]) || leader != "" && leaders[0] != leader || !sameNames(heard, among) {
			return "", fmt.Errorf("want %s to agree on one of them as leader, and %s shows %+v", strings.Join(among, ", "), controller, members)
		}
		leader = leaders[0]
	}
	return leader, nil
}

func (c *chaos) awaitLeader(among []string) (leader string) {
	c.Helper()
	c.eventually(func() (err error) {
		leader, err = c.leader(among)
		return err
	})
	return leader
}

func except(names []string, one string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == one })
}
