package nexthop

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"strconv"

	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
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

// Members numbers the further next hops that a route has or has had, in rising order. No number
// passes to another way, so that NAME@2 means one thing in every incident and graph.
type Members []member

type member struct {
	way
	number int
}

func (m member) name(entry string) string { return network.MemberName(entry, strconv.Itoa(m.number)) }

func (ms *Members) has(w way) bool {
	return slices.ContainsFunc(*ms, func(m member) bool { return m.way == w })
}

// NameFor returns the name that a way has had, if that is free, or else one that none has had.
func (ms *Members) NameFor(entry string, path *spec.Path, isFree func(name string) bool) string {
	w := wayOf(path)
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

// Record returns what the next run needs to give a session's name to the same way, or nil
// if it is not a further one of the route.
func (ms *Members) Record(entry, name string) *handover.Member {
	for _, m := range *ms {
		if m.name(entry) == name {
			return &handover.Member{Entry: entry, Number: m.number, Interface: m.iface, NextHop: m.nextHop}
		}
	}
	return nil
}

// MembersIn returns those that an earlier run has recorded for a kind of session, by entry.
func MembersIn(left iter.Seq[*handover.Session], kind bus.Kind) map[string]Members {
	all := map[string]Members{}
	for record := range left {
		if m := record.Ingress.Member; m != nil && record.Kind == kind {
			all[m.Entry] = append(all[m.Entry], member{way{m.Interface, m.NextHop}, m.Number})
		}
	}
	for _, ms := range all {
		slices.SortFunc(ms, func(a, b member) int { return cmp.Compare(a.number, b.number) })
	}
	return all
}
