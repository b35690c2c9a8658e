package controller

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	foundLink  = "/network/links[name=pe.2-pe1]"
	meshStatus = "/network/lsps[name=core:pe1:pe.2]/state/status"
)

// applyShort commits an intent of names, agents and a mesh, with further lines.
func (s *site) applyShort(more string) error {
	text := fmt.Appendf(nil, `network:
  nodes: [{name: pe1, agent: "%s"}, {name: pe.2, agent: "%s"}]
  meshes: [{name: core, nodes: [pe1, pe.2]}]
  %s`, s.pe1.door.Addr(), s.pe2.door.Addr(), more)
	root := must(schema.Network().ParseFile("short.yaml", text)).Root
	return s.client.Set(s.t.Context(), []yangtree.Edit{{Op: yangtree.Replace, Path: yangtree.MustPath("/network"), Value: root.Child("network")}})
}

// describeRouter restarts the agent as one that reports a loopback and one port.
func (a *fakeAgent) describeRouter(loopback, port string) {
	a.stop()
	a.mu.Lock()
	a.features = []bus.Feature{bus.LinkSessions, bus.ReportedRoutes}
	a.mu.Unlock()
	a.start()
	a.publisher.SetInterfaces([]bus.Interface{
		{Name: "lo", Loopback: true, Addresses: []netip.Prefix{netip.MustParsePrefix(loopback)}},
		{Name: "eth1", MPLS: true, Addresses: []netip.Prefix{netip.MustParsePrefix(port)}},
	})
}

func (s *site) discover() {
	must(0, s.applyShort(""))
	s.pe1.describeRouter("192.0.2.1/32", "198.51.100.0/31")
	s.pe2.describeRouter("192.0.2.2/32", "198.51.100.1/31")
	s.await(meshStatus, "up")
	s.await(foundLink+"/z/address", "198.51.100.0")
}

func (a *fakeAgent) watchesLink() bool {
	return a.store.Config().At(instance).Child("bfd").Child("link").Entry("pe.2-pe1") != nil
}

func TestAShortIntentIsCompletedByWhatTheAgentsReport(t *testing.T) {
	s := newSite(t)
	s.discover()
	s.await("/network/nodes[name=pe1]/state/sync-status", "in-sync")
	eventually(t, "the link's session", s.pe1.watchesLink)
	if got := s.get("/network/state/revision").Value(); got != "2" {
		t.Errorf("the revision is %s after two commits", got)
	}
	prefixes := s.pe1.store.Config().At(instance).Child("bfd").Child("reported-routes").Entry("254").Child("prefixes").Values()
	if !slices.Equal(prefixes, []string{"192.0.2.1/32", "192.0.2.2/32"}) {
		t.Errorf("pe1 is asked for the routes to %v", prefixes)
	}
	config := must(s.client.Get(t.Context(), nil, yangtree.ConfigOnly)).YAML()
	if strings.Contains(string(config), "192.0.2.1") || strings.Contains(string(config), "links") {
		t.Errorf("the config has findings:\n%s", config)
	}
	if err := s.applyShort("risk-groups: [{name: duct, links: [pe.2-pe11]}]"); !strings.Contains(fmt.Sprint(err), `did you mean "pe.2-pe1"?`) {
		t.Errorf("a mistyped link: %v", err)
	}

	// What was found is there at once after a restore, though no agent is heard.
	file := s.backUp()
	s.stop()
	s.pe1.stop()
	s.pe2.stop()
	restored := s.restore(file)
	s.start(func(c *Config) { c.StateDir, c.IntentFile = restored, "" })
	s.await(foundLink+"/state/watched-by", "bfd")
	s.await("/network/lsps[name=core:pe1:pe.2]/state/mesh", "core")
}

func TestADisagreementIsAnIncidentUntilTheIntentAgrees(t *testing.T) {
	s := newSite(t)
	s.discover()
	const declared = "links: [{name: wire, a: {node: pe1, interface: %s}, z: {node: pe.2, interface: eth1}}]"
	must(0, s.applyShort(fmt.Sprintf(declared, "eth7")))
	s.await("/network/links[name=wire]/state/disagreement", "it ends at eth1 of pe1, and not at eth7")
	var id string
	eventually(t, "the incident", func() bool {
		for in := range s.get("/network/incidents").Entries() {
			if strings.Contains(in.Child("cause").Value(), "link wire: it ends at eth1") {
				id = in.Child("id").Value()
			}
		}
		return id != ""
	})
	must(0, s.applyShort(fmt.Sprintf(declared, "eth1")))
	s.await("/network/incidents[id="+id+"]/status", "closed")
	s.await("/network/links[name=wire]/z/address", "198.51.100.1")
	if s.get(foundLink) != nil {
		t.Error("the link is also there by its found name")
	}
}

func TestAStandbyShowsWhatTheLeaderHasFound(t *testing.T) {
	first, second := newCluster(t)
	first.discover()
	second.await(foundLink+"/a/interface", "eth1")
	second.await(meshStatus, "up")
	second.await("/network/nodes[name=pe1]/state/sync-status", "in-sync")
}

func TestANewLeaderKeepsWhatWasFoundAndFindsMore(t *testing.T) {
	first, second := newCluster(t)
	first.discover()
	pe1, pe2 := first.pe1, first.pe2
	eventually(t, "the link's sessions", func() bool { return pe1.watchesLink() && pe2.watchesLink() })
	before := pe1.ConfigRevision()

	// Only the store can tell the new leader of pe.2.
	pe2.stop()
	first.stop()
	second.awaitRole("second", "leader")
	second.await(foundLink+"/a/address", "198.51.100.1")
	second.await(foundLink+"/state/watched-by", "bfd")

	// It puts back config that rests on findings, and has made no other edit.
	wanted := string(pe1.store.Config().At(instance).JSON(false))
	must(0, pe1.store.Edit(t.Context(), "someone", []yangtree.Edit{{Op: yangtree.Delete, Path: instance}}))
	eventually(t, "the new leader to push", pe1.configured)
	if got := string(pe1.store.Config().At(instance).JSON(false)); got != wanted || pe1.ConfigRevision() != before+2 {
		t.Errorf("after %d commits pe1 has %s, want 2 and %s", pe1.ConfigRevision()-before, got, wanted)
	}

	pe2.start()
	for i, a := range []*fakeAgent{pe1, pe2} {
		a.publisher.SetInterfaces([]bus.Interface{
			{Name: "lo", Loopback: true, Addresses: []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("192.0.2.%d/32", i+1))}},
			{Name: "eth1", MPLS: true, Addresses: []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("198.51.100.%d/31", i))}},
			{Name: "eth2", MPLS: true, Addresses: []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("198.51.100.%d/31", i+2))}},
		})
	}
	eventually(t, "a second link's session", func() bool { return pe1.store.Config().At(instance).Child("bfd").Child("link").Len() == 2 })
	second.await(foundLink+"/a/interface", "eth1")
	second.await(meshStatus, "up")
	if got := second.get("/network/state/revision").Value(); got != "2" {
		t.Errorf("the revision is %s after two commits", got)
	}
}

func TestASubscriberKeepsAFoundLinkWhoseSettingsAreRemoved(t *testing.T) {
	s := newSite(t)
	s.discover()
	must(0, s.applyShort("links: [{name: pe.2-pe1, description: leased}]"))
	var seen atomic.Pointer[yangtree.Node]
	background(t, func(ctx context.Context) error {
		// If it fails, nothing is seen.
		_ = s.client.Subscribe(ctx, []yangtree.Path{yangtree.MustPath("/network/links")}, func(root *yangtree.Node, _ []yangtree.Edit, _ bool) error {
			seen.Store(root.At(yangtree.MustPath(foundLink)))
			return nil
		})
		return nil
	})
	eventually(t, "the settings", func() bool { return seen.Load().Child("description") != nil })
	must(0, s.applyShort(""))
	eventually(t, "the link without them", func() bool {
		link := seen.Load()
		return link.Child("description") == nil && link.Child("a").Child("node") != nil && link.Child("state").Child("watched-by") != nil
	})
}
