//go:build linux

package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// generation numbers the commits that are sent, and each writes its own into both
// profiles as their verify-interval. That reaches every router, and disturbs no session.
// It also changes the multiplier, so that every agent has events to report.
type generation int

const (
	firstVerifyInterval = 1000
	giveUpAfter         = 20 * time.Second
	longestDetection    = 19 * 200 * time.Millisecond
)

func (g generation) verifyInterval() string { return fmt.Sprint(firstVerifyInterval+g, "s") }
func (g generation) multiplier() int        { return 15 + int(g)%5 }

// noQuorum is in the refusal of a commit that is certain not to have been stored.
const noQuorum = "no quorum"

// keepCommitting sends commits to one controller, until ctx ends.
func (c *chaos) keepCommitting(ctx context.Context, controller string) {
	const every = 700 * time.Millisecond
	for rest(ctx, every) {
		_, _, _ = c.ledger.commit(controller, func(g generation) (outcome, error) { // The ledger has it.
			ctx, cancel := context.WithTimeout(ctx, giveUpAfter)
			defer cancel()
			switch err := setGeneration(ctx, c.clients[controller], g); {
			case err == nil:
				return acknowledged, nil
			case gnmiwire.IsStoreUnavailable(status.Convert(err)):
				return refused, err
			default:
				return unknown, err
			}
		})
	}
}

func setGeneration(ctx context.Context, client *gnmiclient.Client, g generation) error {
	var edits []yangtree.Edit
	for _, name := range []string{"one", "two"} {
		path := yangtree.MustPath("/network").Child("profiles", "name", name)
		value, err := schema.Network().ParseJSON(path,
			fmt.Appendf(nil, `{"name": %q, "interval": "200ms", "multiplier": %d, "verify-interval": %q}`, name, g.multiplier(), g.verifyInterval()))
		if err != nil {
			panic(err)
		}
		edits = append(edits, yangtree.Edit{Op: yangtree.Replace, Path: path, Value: value})
	}
	return client.Set(ctx, edits)
}

// apply commits as a user would, who names those controllers.
func (c *chaos) apply(via ...string) (generation, outcome, error) {
	var servers []string
	for _, name := range via {
		servers = append(servers, c.hosts[name].GNMI)
	}
	return c.ledger.commit(strings.Join(via, ","), func(g generation) (outcome, error) {
		intent := regexp.MustCompile(`verify-interval: \w+`).ReplaceAllString(c.intent(), "verify-interval: "+g.verifyInterval())
		switch r := c.try("apply", c.write("next.yaml", intent), "--server", strings.Join(servers, ",")); {
		case r.code == 0:
			return acknowledged, nil
		case strings.Contains(r.stderr, noQuorum) && !strings.Contains(r.stderr, "may or may not"):
			return refused, errors.New(r.stderr)
		default:
			return unknown, errors.New(r.stderr)
		}
	})
}

var ingressSessions = yangtree.MustPath("/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=controller]/bfd/mpls/ingress-session")

// generationsIn returns that of each LSP in a router's config.
func generationsIn(root *yangtree.Node) (all []generation) {
	for s := range root.At(ingressSessions).Entries() {
		seconds, _ := strconv.Atoi(s.Child("verify-interval").Value()) // Absent is no commit's.
		all = append(all, generation(seconds-firstVerifyInterval))
	}
	return all
}

func (c *chaos) hasGeneration(router string, g generation) error {
	root, err := c.clients[router].Get(c.Context(), ingressSessions, yangtree.ConfigOnly)
	if has := generationsIn(root); err == nil && !slices.Equal(has, []generation{g, g}) {
		return fmt.Errorf("the two LSPs from %s are as of the commits %v, and not %d", router, has, g)
	}
	return err
}

// configTrail is the generations that a router was seen to have, in order.
type configTrail struct {
	mu   sync.Mutex
	seen []generation
}

// followConfig keeps a router's trail, and looks at its whole config after each change.
func (c *chaos) followConfig(ctx context.Context, router string) {
	client, trail := c.clients[router], c.configs[router]
	for ; ctx.Err() == nil; rest(ctx, pollEvery) {
		config, err := client.Get(ctx, ingressSessions, yangtree.ConfigOnly)
		if err != nil {
			continue // It is away.
		}
		var leaves []yangtree.Path
		for s := range config.At(ingressSessions).Entries() {
			leaves = []yangtree.Path{s.PathIn(ingressSessions[:len(ingressSessions)-1]).Child("verify-interval")}
		}
		_ = client.Subscribe(ctx, leaves, func(root *yangtree.Node, _ []yangtree.Edit, synced bool) error { // It ends when the agent does.
			if !synced {
				return nil
			}
			seen := generationsIn(root)
			trail.mu.Lock()
			trail.seen = slices.Compact(append(trail.seen, seen...))
			trail.mu.Unlock()
			config, err := client.Get(ctx, ingressSessions, yangtree.ConfigOnly)
			if has := generationsIn(config); len(seen) != 1 || err == nil && (len(has) != 2 || has[0] != has[1]) {
				c.Errorf("promise 2: at %s, the two LSPs from %s are as of the commits %v, after %v", time.Now().Format(clock), router, has, seen)
			}
			return err
		})
	}
}

// readCommits takes in the history that all controllers agree on, and returns its latest generation.
func (c *chaos) readCommits() (generation, error) {
	var agreed []commits.Commit
	for i, controller := range c.controllers {
		history, err := c.clients[controller].History(c.Context(), commits.HistoryRequest{})
		switch {
		case err != nil:
			return 0, err
		case len(history) == 0:
			return 0, fmt.Errorf("%s has no commits", controller)
		case i > 0 && !reflect.DeepEqual(history, agreed):
			return 0, fmt.Errorf("%s and %s have different histories, of %d and %d commits, which end in %+v and %+v",
				c.controllers[0], controller, len(agreed), len(history), agreed[0], history[0])
		}
		agreed = history
	}
	for _, commit := range slices.Backward(agreed) {
		if commit.Revision == 1 {
			continue
		}
		from, to := generationsOf(commit)
		if before, ok := c.stored[commit.Revision-1]; !ok || len(to) != 2 || to[0] != to[1] || !slices.Equal(from, []generation{before, before}) {
			c.Fatalf("promise 2: revision %d is not one whole commit on top of commit %d: it takes the profiles from %v to %v", commit.Revision, before, from, to)
		}
		if known, ok := c.stored[commit.Revision]; ok && known != to[0] {
			c.Fatalf("promise 2: revision %d was commit %d, and is now commit %d", commit.Revision, known, to[0])
		}
		c.stored[commit.Revision] = to[0]
	}
	if latest := agreed[0].Revision; latest != uint64(len(c.stored)) {
		c.Fatalf("promise 2: the history had %d revisions, and now has %d", len(c.stored), latest)
	}
	return c.stored[agreed[0].Revision], nil
}

// generationsOf returns those that a commit found and left, for each profile that it changed.
func generationsOf(commit commits.Commit) (from, to []generation) {
	parse := func(value json.RawMessage) generation {
		d, _ := time.ParseDuration(strings.Trim(string(value), `"`)) // Absent is no commit's.
		return generation(d/time.Second - firstVerifyInterval)
	}
	for _, change := range commit.Changes {
		if strings.HasSuffix(change.Path, "/verify-interval") {
			from, to = append(from, parse(change.Old)), append(to, parse(change.New))
		}
	}
	return from, to
}

// checkCommits compares what clients were told, and what routers had, with what is stored.
func (c *chaos) checkCommits() {
	revisions := map[generation]uint64{}
	for revision, g := range c.stored {
		if other, ok := revisions[g]; ok {
			c.Errorf("promise 2: commit %d is stored twice, as revisions %d and %d", g, revision, other)
		}
		revisions[g] = revision
	}
	attempts := c.ledger.finishedAttempts()
	for i, a := range attempts {
		revision, stored := revisions[a.generation]
		if a.outcome == acknowledged && !stored || a.outcome == refused && stored {
			c.Errorf("promise 2: commit %d was %s, and that it is stored is %t", a.generation, a.outcome, stored)
		}
		for _, earlier := range attempts[:i] {
			if stored && earlier.outcome == acknowledged && earlier.ended.Before(a.began) && revisions[earlier.generation] > revision {
				c.Errorf("promise 2: commit %d is stored before commit %d, which was acknowledged before it was sent", a.generation, earlier.generation)
			}
		}
	}
	for router, trail := range c.configs {
		trail.mu.Lock()
		for i, g := range trail.seen {
			if revisions[g] == 0 {
				c.Errorf("promise 2: %s had commit %d, which is not stored", router, g)
			} else if i > 0 && revisions[g] < revisions[trail.seen[i-1]] {
				c.Errorf("%s went back from revision %d to revision %d (commit %d)", router, revisions[trail.seen[i-1]], revisions[g], g)
			}
		}
		trail.mu.Unlock()
	}
}

// reached says whether the trail has got as far as the router has.
func (t *configTrail) reached(g generation) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.seen) > 0 && t.seen[len(t.seen)-1] == g
}

// forget starts the trail anew, for a router that is about to go back to an earlier commit.
func (t *configTrail) forget() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.seen = nil
}
