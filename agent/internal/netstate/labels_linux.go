package netstate

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// labels holds the kernel's label table.
type labels struct {
	// table is nil for a kernel without MPLS.
	table *frame.LabelTable
	// signalled has the protocol of each entry, and onward counts the entries of each
	// protocol that send packets on in each way.
	signalled map[mpls.Label]frame.Signalling
	onward    map[onward]map[frame.Signalling]int
	// leading has the labels whose entries lead to each place.
	leading map[place]map[mpls.Label]bool
	// usedLinks are those that any entry has led by since the table was last read whole, and
	// someDead is set if any has had a next hop whose link is down.
	usedLinks map[int32]bool
	someDead  bool

	exists     watch.Cache[struct{}, bool]
	hops       watch.Cache[mpls.Label, []frame.Hop]
	signalling watch.Cache[onward, frame.Signalling]
	leadingTo  watch.Cache[place, []mpls.Label]
	// inputVRFs gives the indexes of the VRFs whose links take labelled frames.
	inputVRFs watch.Cache[struct{}, []int32]
}

// place is where a hop leads: onward, or else to the router itself in a VRF.
type place struct {
	onward
	vrf int32
}

func placeOf(h frame.Hop) place {
	if h.Loopback && len(h.Labels) == 0 {
		return place{vrf: h.VRF}
	}
	return place{onward: onwardBy(h)}
}

// onward is a frame.Hop that can be compared.
type onward struct {
	iface, labels string
	gateway       netip.Addr
}

func onwardBy(h frame.Hop) onward { return onward{h.Interface, h.Labels.String(), h.Gateway} }

func (ls *labels) init(tracker *watch.Tracker) {
	ls.exists = watch.Cache[struct{}, bool]{Tracker: tracker, Same: watch.Equal[bool]}
	ls.exists.Ask = func(struct{}, bool) bool { return ls.table != nil }
	ls.hops = watch.Cache[mpls.Label, []frame.Hop]{Tracker: tracker, Same: sameHops}
	ls.hops.Ask = func(label mpls.Label, _ []frame.Hop) []frame.Hop { return ls.table.Hops(label) }
	ls.signalling = watch.Cache[onward, frame.Signalling]{Tracker: tracker, Same: watch.Equal[frame.Signalling]}
	ls.signalling.Ask = func(way onward, _ frame.Signalling) frame.Signalling {
		if protocols := slices.Collect(maps.Keys(ls.onward[way])); len(protocols) == 1 {
			return protocols[0]
		}
		return frame.UnknownSignalling
	}
	ls.leadingTo = watch.Cache[place, []mpls.Label]{Tracker: tracker, Same: slices.Equal[[]mpls.Label]}
	ls.leadingTo.Ask = func(to place, _ []mpls.Label) []mpls.Label { return slices.Sorted(maps.Keys(ls.leading[to])) }
	ls.inputVRFs = watch.Cache[struct{}, []int32]{Tracker: tracker, Same: slices.Equal[[]int32]}
}

func (k *Kernel) readInputVRFs(struct{}, []int32) []int32 {
	if !k.labels.table.Switches() {
		return nil
	}
	inputs := slices.Collect(maps.Keys(k.labels.table.Inputs))
	return k.vrfsOf(slices.DeleteFunc(inputs, func(index int32) bool { return k.links.byIndex[index].loopback }))
}

func sameHops(a, b []frame.Hop) bool {
	return slices.EqualFunc(a, b, func(x, y frame.Hop) bool { return onwardBy(x) == onwardBy(y) })
}

// mplsSetting reports whether a sysctl under net.mpls is other than zero, and whether
// the kernel has it.
func mplsSetting(name ...string) (on, exists bool) {
	value, err := os.ReadFile(filepath.Join("/proc/sys/net/mpls", filepath.Join(name...)))
	return err == nil && string(bytes.TrimSpace(value)) != "0", err == nil
}

// refreshLabels follows the changes. No message says that the table has been given a size,
// so that is always looked at.
func (k *Kernel) refreshLabels(c *changes) error {
	ls := &k.labels
	switches, exists := mplsSetting("platform_labels")
	switch {
	case !exists && ls.table == nil:
		return nil
	case !exists:
		ls.table, ls.signalled, ls.onward, ls.leading = nil, nil, nil, nil
	case c.allLabels || ls.table == nil || switches != ls.table.Switches() || ls.dependOn(c.links):
		if err := k.readLabels(switches); err != nil {
			return err
		}
	default:
		k.changeLabels(c.labels)
		k.changeInputs(c.inputs)
		if len(c.inputs)+len(c.links) > 0 {
			ls.inputVRFs.RecheckAll()
		}
		return nil
	}
	ls.exists.RecheckAll()
	ls.hops.RecheckAll()
	ls.signalling.RecheckAll()
	ls.leadingTo.RecheckAll()
	ls.inputVRFs.RecheckAll()
	k.listing.outdated = true
	return nil
}

// dependOn reports whether entries may have changed with the links. Next hops die and
// come back with their link, unannounced.
func (ls *labels) dependOn(links map[int32]bool) bool {
	for index := range links {
		if ls.usedLinks[index] || ls.someDead {
			return true
		}
	}
	return false
}

func (k *Kernel) changeInputs(changed map[int32]bool) {
	ls := &k.labels
	if len(changed) == 0 || !ls.table.Switches() {
		return
	}
	ls.table = &frame.LabelTable{Entries: ls.table.Entries, Inputs: maps.Clone(ls.table.Inputs)}
	for index := range changed {
		k.readInput(index)
	}
}

func (k *Kernel) readInput(index int32) {
	delete(k.labels.table.Inputs, index)
	if on, _ := mplsSetting("conf", k.links.byIndex[index].name, "input"); on {
		k.labels.table.Inputs[index] = true
	}
}

func (k *Kernel) readLabels(switches bool) error {
	entries, err := whole(func() (all []*fibEntry, err error) {
		err = k.fib.routes(unix.NLM_F_DUMP, unix.RtMsg{Family: unix.AF_MPLS}, func(e *fibEntry) { all = append(all, e) })
		return all, err
	})
	if err != nil {
		return fmt.Errorf("read the label table: %w", err)
	}
	ls := &k.labels
	ls.table = &frame.LabelTable{Entries: map[mpls.Label][]frame.Hop{}}
	ls.signalled, ls.onward = map[mpls.Label]frame.Signalling{}, map[onward]map[frame.Signalling]int{}
	ls.leading = map[place]map[mpls.Label]bool{}
	ls.usedLinks, ls.someDead = map[int32]bool{}, false
	for _, e := range entries {
		k.addLabel(e)
	}
	if switches {
		ls.table.Inputs = map[int32]bool{}
		for index := range k.links.byIndex {
			k.readInput(index)
		}
	}
	return nil
}

func (k *Kernel) changeLabels(changed map[mpls.Label]*fibEntry) {
	if len(changed) == 0 {
		return
	}
	ls, before := &k.labels, k.labels.table
	ls.table = &frame.LabelTable{Entries: maps.Clone(before.Entries), Inputs: before.Inputs}
	for label, e := range changed {
		ls.count(label, -1)
		ls.unindex(label)
		delete(ls.table.Entries, label)
		delete(ls.signalled, label)
		if e != nil {
			k.addLabel(e)
		}
	}
	places := map[place]bool{}
	for label := range changed {
		ls.hops.Recheck(label)
		for _, h := range slices.Concat(before.Hops(label), ls.table.Hops(label)) {
			ls.signalling.Recheck(onwardBy(h))
			places[placeOf(h)] = true
		}
	}
	for to := range places {
		ls.leadingTo.Recheck(to)
	}
}

// rtprotLDP is the number that FRR gives the entries of its ldpd.
const rtprotLDP = 193

var signallings = map[uint8]frame.Signalling{rtprotLDP: frame.ByLDP, unix.RTPROT_OSPF: frame.ByIGP, unix.RTPROT_ISIS: frame.ByIGP}

func (k *Kernel) addLabel(e *fibEntry) {
	if e.label < mpls.FirstOrdinary {
		return
	}
	ls := &k.labels
	ls.table.Entries[e.label] = named(e.hops, func(index int32) link { return k.links.byIndex[index] })
	ls.signalled[e.label] = signallings[e.protocol]
	ls.count(e.label, +1)
	ls.index(e.label)
	ls.someDead = ls.someDead || e.someDead
	for _, h := range e.hops {
		ls.usedLinks[h.ifindex] = true
	}
}

func (ls *labels) count(label mpls.Label, by int) {
	protocol := ls.signalled[label]
	for _, h := range ls.table.Hops(label) {
		way := onwardBy(h)
		if ls.onward[way] == nil {
			ls.onward[way] = map[frame.Signalling]int{}
		}
		counts := ls.onward[way]
		counts[protocol] += by
		if counts[protocol] == 0 {
			delete(counts, protocol)
		}
		if len(counts) == 0 {
			delete(ls.onward, way)
		}
	}
}

func (ls *labels) index(label mpls.Label) {
	for _, h := range ls.table.Hops(label) {
		to := placeOf(h)
		if ls.leading[to] == nil {
			ls.leading[to] = map[mpls.Label]bool{}
		}
		ls.leading[to][label] = true
	}
}

func (ls *labels) unindex(label mpls.Label) {
	for _, h := range ls.table.Hops(label) {
		to := placeOf(h)
		delete(ls.leading[to], label)
		if len(ls.leading[to]) == 0 {
			delete(ls.leading, to)
		}
	}
}

// LabelsLike returns the labels whose entries do with a packet what a hop does. The caller
// must not change them.
func (k *Kernel) LabelsLike(h frame.Hop) []mpls.Label { return k.labels.leadingTo.Get(placeOf(h)) }

// LabelledVRF returns the only VRF whose links take labelled frames, or else the default one.
func (k *Kernel) LabelledVRF() frame.VRF { return k.onlyVRF(k.labels.inputVRFs.Get(struct{}{})) }

// Labels returns the label table. It is the same value until the table may have changed,
// and nobody is due when it does.
func (k *Kernel) Labels() *frame.LabelTable { return k.labels.table }

// HasMPLS reports whether the kernel has a label table, even an empty one.
func (k *Kernel) HasMPLS() bool { return k.labels.exists.Get(struct{}{}) }

// Switched returns the entry for a label, or nil.
func (k *Kernel) Switched(label mpls.Label) []frame.Hop { return k.labels.hops.Get(label) }

// Signalling says which protocol has given its labels to a next hop of the route for a prefix.
// FRR's routes do not tell. But the protocol also has an entry in the label table that sends
// packets the same way.
func (k *Kernel) Signalling(table uint32, prefix netip.Prefix, h frame.Hop) frame.Signalling {
	if k.routes.Get(tablePrefix{table, prefix}).byLDP {
		return frame.ByLDP
	}
	return k.labels.signalling.Get(onwardBy(h))
}
