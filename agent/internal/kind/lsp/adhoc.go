package lsp

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// AdHoc reads an LSP that is to be probed once, from the JSON of an
// ingress-session without its name. One that has only a FEC is looked up.
func AdHoc(data []byte, lookup func(lspping.FEC) *spec.LSP) (*spec.LSP, error) {
	at := translate.InstancePath("probe").Child("mpls").Child("ingress-session", "name", "probe")
	l, err := adHoc(at, data, lookup)
	if err != nil { // The entry is nowhere in the user's config, so its place is left out.
		_, cause, found := strings.Cut(err.Error(), `ingress-session "probe": `)
		if found {
			err = errors.New(cause)
		}
	}
	return l, err
}

func adHoc(at yangtree.Path, data []byte, lookup func(lspping.FEC) *spec.LSP) (*spec.LSP, error) {
	node, err := schema.Router().ParseJSON(at, data)
	if err != nil {
		return nil, err
	}
	empty := schema.Router().Empty()
	root, err := empty.Put(at, node)
	if err != nil {
		return nil, err
	}
	var m ingressEntry
	if err := errors.Join(yangtree.Validate(empty, root), yangtree.Decode(node, &m)); err != nil {
		return nil, err
	}
	if m.Labels == nil && m.NextHop == nil && m.Table == nil && m.Interface == nil && !m.GetMplsInUdp() {
		fec, err := fecmodel.LSP(at, node.Child("fec"))
		if err != nil {
			return nil, err
		}
		known := lookup(fec)
		if known == nil {
			return nil, fmt.Errorf("no LSP for %v starts at this router: give its labels and next hop", fec)
		}
		l := *known
		l.Destination, l.Push.Entropy = cmp.Or(translate.Address(m.GetDestination()), l.Destination), cmp.Or(mpls.Label(m.GetEntropyLabel()), l.Push.Entropy)
		l.Source = cmp.Or(translate.Address(m.GetSourceAddr()), l.Source)
		l.IPv6 = l.Source.Is6() || l.IPv6 && !l.Source.IsValid()
		return &l, rules.Destination(at, l.Destination, l.IPv6)
	}
	s, err := readIngress("", at, node, &m)
	if err != nil {
		return nil, err
	}
	return &s.LSP, nil
}
