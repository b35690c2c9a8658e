package lsp

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func TestDeletedBindingsLeaveNothingInTheIndex(t *testing.T) {
	adjacency := lspping.SRAdjacency{Kind: lspping.IPv4Adjacency, Protocol: lspping.OSPF, Local: netip.MustParseAddr("198.18.1.1"), Remote: netip.MustParseAddr("198.18.1.2")}
	prefix := lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.2/32")}
	bind := func(name string, fec lspping.FEC, labels ...mpls.Label) *Binding {
		return &Binding{Name: name, Match: NewMatch(fec, netip.Addr{}, labels), Labels: labels}
	}
	all := map[string]*Binding{"a": bind("a", adjacency, 100), "b": bind("b", adjacency, 100), "c": bind("c", prefix)}
	one := map[string]*Binding{"b": bind("b", adjacency, 100)}
	got, want := newBindings(routing.Resolver{}), newBindings(routing.Resolver{})
	got.apply(all)
	got.apply(one)
	want.apply(one)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}
