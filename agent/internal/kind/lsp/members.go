package lsp

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"strconv"

	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/network"
)

// mostMembers is how many ways keep their numbers. The oldest then gets a new one if it returns.
const mostMembers = 256

// way is one next hop of a route, whatever its labels.
type way struct {
	iface   string
	nextHop netip.Addr
}

func wayOf(path *spec.Path) way { return way{path.Interface, path.NextHop} }

// members numbers the further next hops that a route has or has had, in rising order. No number
// passes to another way, so that NAME@2 means one thing in every incident and graph.
type members []member

type member struct {
	way
	number int
}

func (m member) name(entry string) string { return network.MemberName(entry, strconv.Itoa(m.number)) }

func (ms *members) has(w way) bool {
	return slices.ContainsFunc(*ms, func(m member) bool { return m.way == w })
}

// nameFor returns the name that a way has had, if that is free, or else one that none has had.
func (ms *members) nameFor(entry string, w way, isFree func(name string) bool) string {
	next := member{way: w, number: 2}
	for _, m := range *ms {
		if m.way == w && isFree(m.name(entry)) {
			return m.name(entry)
		}
		next.number = m.number + 1
	}
	for !isFree(next.name(entry)) {
		next.number++
	}
	if len(*ms) >= mostMembers {
		*ms = (*ms)[1:]
	}
	*ms = append(*ms, next)
	return next.name(entry)
}

// record returns what the next run needs to give a session's name to the same way, or nil
// if it is not a further one of the route.
func (ms *members) record(s *ingress) *handover.Member {
	for _, m := range *ms {
		if m.name(s.entry) == s.Name() {
			return &handover.Member{Entry: s.entry, Number: m.number, Interface: m.iface, NextHop: m.nextHop}
		}
	}
	return nil
}

// membersIn returns those that an earlier run has recorded, by entry.
func membersIn(left iter.Seq[*handover.Session]) map[string]members {
	all := map[string]members{}
	for record := range left {
		if m := record.Ingress.Member; m != nil {
			all[m.Entry] = append(all[m.Entry], member{way{m.Interface, m.NextHop}, m.Number})
		}
	}
	for _, ms := range all {
		slices.SortFunc(ms, func(a, b member) int { return cmp.Compare(a.number, b.number) })
	}
	return all
}
