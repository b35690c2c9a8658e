package survey

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// mostGone is how many deleted labels are remembered. Beyond that, all are forgotten.
const mostGone = 16384

// forwarding follows the entries of the FECs. Each has a watcher, so a change costs as much as
// the entries that it concerns.
//
// The kernel does not say which FEC an incoming label is for. But its entry does with a packet
// just what the FEC's route does, so labels are found by their hops.
type forwarding struct {
	network Network
	config  map[uint32]*spec.ReportedRoutes

	fecs   map[fecKey]*fec
	ways   map[wayKey]*way
	labels map[mpls.Label]*label
	// gone counts the labels that have no entry.
	gone int

	// changes are yet to be taken. With First, the whole tables are.
	changes bus.Forwarding
}

type fecKey struct {
	table  uint32
	vrf    string
	prefix netip.Prefix
}

type fec struct {
	watcher watch.Watcher
	// entry is zero until the kernel has answered.
	entry bus.PrefixRoute
	ways  []*way
}

// way is a hop of some FECs' routes. It looks out for labels that lead the same way.
type way struct {
	watcher watch.Watcher
	key     wayKey
	hop     frame.Hop
	fecs    int
}

type wayKey struct {
	iface, labels string
	gateway       netip.Addr
	vrf           int32
}

func keyOf(h frame.Hop) wayKey {
	if h.Loopback && len(h.Labels) == 0 {
		return wayKey{vrf: h.VRF}
	}
	return wayKey{iface: h.Interface, labels: h.Labels.String(), gateway: h.Gateway}
}

type label struct {
	watcher watch.Watcher
	entry   bus.LabelRoute
	gone    bool
}

func newForwarding(network Network) *forwarding {
	return &forwarding{
		network: network, fecs: map[fecKey]*fec{}, ways: map[wayKey]*way{}, labels: map[mpls.Label]*label{},
		changes: bus.Forwarding{First: true},
	}
}

func (f *forwarding) configure(config map[uint32]*spec.ReportedRoutes) {
	if spec.Same(f.config, config) {
		return
	}
	f.config = config
	wanted := map[fecKey]bool{}
	for table, reported := range config {
		for _, prefix := range reported.Prefixes {
			key := fecKey{table, reported.VRF, prefix}
			wanted[key] = true
			if f.fecs[key] == nil {
				f.addFEC(key)
			}
		}
	}
	for key := range f.fecs {
		if !wanted[key] {
			f.removeFEC(key)
		}
	}
	if len(f.fecs) == 0 {
		for number := range f.labels {
			f.removeLabel(number)
		}
	}
}

func (f *forwarding) addFEC(key fecKey) {
	c := new(fec)
	c.watcher.Owner = routing.Follower(func() { f.readFEC(key, c) })
	f.fecs[key] = c
	f.readFEC(key, c)
}

// removeFEC also removes the labels that lead where only this FEC does.
func (f *forwarding) removeFEC(key fecKey) {
	c := f.fecs[key]
	c.watcher.Stop()
	delete(f.fecs, key)
	f.release(c.ways)
	isUsed := func(h frame.Hop) bool { return f.ways[keyOf(h)] != nil }
	for _, w := range c.ways {
		if w.fecs > 0 {
			continue
		}
		for _, number := range f.network.LabelsLike(w.hop) {
			if !slices.ContainsFunc(f.network.Switched(number), isUsed) {
				f.removeLabel(number)
			}
		}
	}
	f.changes.First = true // Only the whole tables can say that an entry is no longer reported.
}

func (f *forwarding) readFEC(key fecKey, c *fec) {
	entry := bus.PrefixRoute{Prefix: key.prefix}
	if key.table != rules.MainTable {
		entry.Table = key.table
	}
	var hops []frame.Hop
	var err error
	f.network.Tracker().Watch(&c.watcher, func() {
		hops, entry.Local, err = f.route(key)
		entry.NextHops = f.usable(slices.DeleteFunc(slices.Clone(hops), func(h frame.Hop) bool { return h.Loopback }))
	})
	if err != nil {
		return // The kernel is asked again, and the watcher is due once it answers.
	}
	for i := range entry.NextHops {
		entry.NextHops[i].Address = cmp.Or(entry.NextHops[i].Address, key.prefix.Addr())
	}
	c.entry = entry
	f.changes.Routes = append(f.changes.Routes, entry)

	before := c.ways
	c.ways = nil
	for _, h := range hops {
		c.ways = append(c.ways, f.use(h))
		if !h.Gateway.IsValid() && !h.Loopback { // A label's entry names the neighbour that the route leaves out.
			h.Gateway = key.prefix.Addr()
			c.ways = append(c.ways, f.use(h))
		}
	}
	f.release(before)
}

// route looks a FEC up where an ingress would. One of the router's own has a hop to the router itself.
func (f *forwarding) route(key fecKey) (hops []frame.Hop, local bool, err error) {
	switch {
	case key.table != rules.MainTable:
		return f.routeIn(f.network.VRFWithTable(key.table), key.table, key.prefix)
	case key.vrf != "":
		vrf, missing := f.network.VRF(key.vrf)
		if missing == nil { // Else it has no routes.
			hops, local, err = f.routeIn(vrf, vrf.Table, key.prefix)
		}
		return hops, local, err
	}
	vrf := f.network.LabelledVRF()
	hops, local, err = f.routeIn(vrf, routing.TableOf(vrf), key.prefix)
	if err == nil && len(hops) == 0 && vrf.Index != 0 { // The main table may lead into a VRF's link.
		return f.routeIn(frame.VRF{}, rules.MainTable, key.prefix)
	}
	return hops, local, err
}

func (f *forwarding) routeIn(vrf frame.VRF, table uint32, prefix netip.Prefix) (hops []frame.Hop, local bool, err error) {
	if f.network.Owns(vrf, prefix) {
		return []frame.Hop{{Loopback: true, VRF: vrf.Index}}, true, nil
	}
	hops, err = f.network.Route(table, prefix)
	return hops, false, err
}

// usable returns those of some hops whose links are up, in one order.
func (f *forwarding) usable(hops []frame.Hop) (next []bus.NextHop) {
	for _, h := range hops {
		if _, err := f.network.Interface(h.Interface); err != nil {
			continue
		}
		hop := bus.NextHop{Interface: h.Interface, Address: h.Gateway}
		for _, pushed := range h.Labels {
			hop.Labels = append(hop.Labels, uint32(pushed))
		}
		next = append(next, hop)
	}
	slices.SortFunc(next, func(a, b bus.NextHop) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Address.Compare(b.Address), slices.Compare(a.Labels, b.Labels))
	})
	return next
}

func (f *forwarding) use(h frame.Hop) *way {
	key := keyOf(h)
	w := f.ways[key]
	if w == nil {
		w = &way{key: key, hop: h}
		w.watcher.Owner = routing.Follower(func() { f.readWay(w) })
		f.ways[key] = w
		f.readWay(w)
	}
	w.fecs++
	return w
}

func (f *forwarding) release(ways []*way) {
	for _, w := range ways {
		w.fecs--
		if w.fecs == 0 {
			w.watcher.Stop()
			delete(f.ways, w.key)
		}
	}
}

func (f *forwarding) readWay(w *way) {
	if f.ways[w.key] != w {
		return // Its last FEC left it after it had become due.
	}
	var found []mpls.Label
	f.network.Tracker().Watch(&w.watcher, func() { found = f.network.LabelsLike(w.hop) })
	for _, number := range found {
		if f.labels[number] == nil {
			l := new(label)
			l.watcher.Owner = routing.Follower(func() { f.readLabel(number, l) })
			f.labels[number] = l
			f.readLabel(number, l)
		}
	}
}

func (f *forwarding) readLabel(number mpls.Label, l *label) {
	l.entry = bus.LabelRoute{Label: uint32(number)}
	f.network.Tracker().Watch(&l.watcher, func() {
		hops := f.network.Switched(number)
		f.setGone(l, len(hops) == 0)
		l.entry.Local = slices.ContainsFunc(hops, func(h frame.Hop) bool { return h.Loopback && len(h.Labels) == 0 })
		if !l.entry.Local {
			l.entry.NextHops = f.usable(hops)
		}
	})
	f.changes.Labels = append(f.changes.Labels, l.entry)
}

func (f *forwarding) setGone(l *label, gone bool) {
	switch {
	case gone && !l.gone:
		f.gone++
	case !gone && l.gone:
		f.gone--
	}
	l.gone = gone
}

func (f *forwarding) removeLabel(number mpls.Label) {
	if l := f.labels[number]; l != nil {
		l.watcher.Stop()
		f.setGone(l, false)
		delete(f.labels, number)
		f.changes.First = true
	}
}

// take returns the entries that may have changed since the last call, or the whole tables.
func (f *forwarding) take() bus.Forwarding {
	if f.gone > mostGone {
		for number, l := range f.labels {
			if l.gone {
				f.removeLabel(number)
			}
		}
	}
	changes := f.changes
	f.changes = bus.Forwarding{}
	if !changes.First {
		return changes
	}
	whole := bus.Forwarding{First: true, Last: true}
	for _, c := range f.fecs {
		if c.entry.Prefix.IsValid() {
			whole.Routes = append(whole.Routes, c.entry)
		}
	}
	for _, l := range f.labels {
		whole.Labels = append(whole.Labels, l.entry)
	}
	return whole
}

// nextHops returns those of the FECs' routes, by interface.
func (f *forwarding) nextHops() map[string][]netip.Addr {
	all := map[string][]netip.Addr{}
	for key := range f.ways {
		if key.gateway.IsValid() && !slices.Contains(all[key.iface], key.gateway) {
			all[key.iface] = append(all[key.iface], key.gateway)
		}
	}
	return all
}
