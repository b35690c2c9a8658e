package supervisor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/cmd/lab/ovs"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// labInstance is the BFD instance in which the lab tells an agent of its switch.
var labInstance = yangtree.MustPath("/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=lab]")

// program makes a switch treat a label otherwise than its agent believes.
func (s *supervisor) program(r control.Request) error {
	link, ok := s.Topology.Link(r.Link)
	if !ok {
		return s.noSuchLink(r.Link)
	}
	adjacency, ok := link.At(r.Node)
	if !ok || r.Node == "" {
		return fmt.Errorf("the lab has no link %q at a node %q; \"pathpulse lab status\" lists them", r.Link, r.Node)
	}
	labels, err := mpls.ParseStack(r.Labels, false)
	if err != nil {
		return err
	}
	if r.Label < mpls.FirstOrdinary || r.Label > mpls.MaxLabel {
		return fmt.Errorf("label %v is not from %v to %v", r.Label, mpls.FirstOrdinary, mpls.MaxLabel)
	}
	rule := labelswitch.Rule{Outputs: []labelswitch.Output{{Port: adjacency.Local.Interface, Labels: labels}}}
	if err := ovs.Check(rule); s.OVS != nil && err != nil {
		return fmt.Errorf("label %v: %w", r.Label, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.programmed[r.Node] == nil {
		s.programmed[r.Node] = labelswitch.Table{}
	}
	s.programmed[r.Node][r.Label] = rule
	return s.loadSwitches()
}

func (s *supervisor) unprogram() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.programmed)
	return s.loadSwitches()
}

// loadSwitches needs the mutex.
func (s *supervisor) loadSwitches() error {
	for _, node := range s.Topology.Nodes {
		table := labelswitch.Table{}
		maps.Copy(table, s.tables[node.Name])
		maps.Copy(table, s.programmed[node.Name])
		if err := s.switches.load(node.Name, table); err != nil {
			return fmt.Errorf("load the label table of %q: %w", node.Name, err)
		}
	}
	return nil
}

// briefing is what the lab tells an agent. Only one that is unmanaged is given tails.
type briefing struct {
	table labelswitch.Table
	tails []plan.OwnTail
}

// briefer tells the agents what their switches do, so that they can answer traceroute.
type briefer struct {
	topology plan.Topology
	identity *pki.Identity

	mu           sync.Mutex
	wanted, told map[string]briefing
}

// brief tells each agent that has yet to hear it. With briefings, those are new.
func (b *briefer) brief(ctx context.Context, briefings map[string]briefing) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.Copy(b.wanted, briefings)
	errs := make([]error, len(b.topology.Nodes))
	var calls sync.WaitGroup
	for i, node := range b.topology.Nodes {
		if wanted, told := b.wanted[node.Name], b.told[node.Name]; !node.NoAgent && len(wanted.table)+len(told.table) > 0 && !reflect.DeepEqual(wanted, told) {
			calls.Go(func() { errs[i] = b.tell(ctx, node, wanted) })
		}
	}
	calls.Wait()
	for i, node := range b.topology.Nodes {
		if errs[i] == nil {
			b.told[node.Name] = b.wanted[node.Name]
		}
	}
	return errors.Join(errs...)
}

// catchUp briefs the agents that were away, until ctx ends.
func (b *briefer) catchUp(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
			_ = b.brief(ctx, nil) // The first failure was logged.
		}
	}
}

func (b *briefer) tell(ctx context.Context, node plan.Node, news briefing) error {
	type object = map[string]any
	adjacencies := b.topology.Adjacencies(node.Name)
	transit := []object{}
	for label, rule := range news.table {
		var downstreams []object
		for _, out := range rule.Outputs {
			next := adjacencies[slices.IndexFunc(adjacencies, func(a plan.Adjacency) bool { return a.Local.Interface == out.Port })]
			downstreams = append(downstreams, object{"name": next.Link, "labels": out.Labels.String(), "interface": out.Port, "next-hop": next.Remote.IPv4})
		}
		if downstreams != nil {
			transit = append(transit, object{"label": label, "downstream": downstreams})
		}
	}
	data, err := json.Marshal(object{"bfd": object{"mpls": object{"transit": transit, "multipoint-tail": append([]plan.OwnTail{}, news.tails...)}}})
	if err != nil {
		return err
	}
	instance, err := schema.Router().ParseJSON(labInstance, data)
	if err != nil {
		return err
	}
	client, err := gnmiclient.DialAgent(gnmiclient.Agent{Node: node.Name, Addr: node.Agent.String(), Identity: b.identity})
	if err != nil {
		return err
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	return client.Set(ctx, []yangtree.Edit{{Op: yangtree.Replace, Path: labInstance, Value: instance}})
}
