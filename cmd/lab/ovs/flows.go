package ovs

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// pipeline is the part of a bridge's flows that no label changes.
//
// Table 0 matches the top label. The agent has its own copy of every frame, so
// what ends at the router, an expired TTL included, is dropped here.
//
// To pop the last label or to write an explicit null, a switch must know the IP
// version beneath, which Open vSwitch cannot match. So such a packet is popped as
// IPv4, and table 1 sees whether it parses as that. If not, it gets a label again
// and is popped as IPv6; the output to the bridge's own port, which is down, keeps
// the two steps from cancelling out. Table 2 then sends it on, by the label in
// register 0 and the number of the output in register 1.
const pipeline = `table=0,priority=2,mpls,mpls_ttl=0 actions=drop
table=0,priority=2,mpls,mpls_ttl=1 actions=drop
table=0,priority=0 actions=drop
table=1,priority=1,ip,nw_dst=0.0.0.0 actions=push_mpls:0x8847,LOCAL,pop_mpls:0x86dd,resubmit(,2)
table=1,priority=0 actions=resubmit(,2)
table=2,priority=2,ipv6,ipv6_dst=:: actions=drop
`

const (
	// arrive starts the actions for every label. It forgets the port, since OpenFlow
	// sends nothing back the way it came, and saves the TTL and traffic class.
	//
	// A cached swap writes the whole entry, but Open vSwitch 3.1 keys it only on the
	// fields that were read. Unless flows read the traffic class and match the bottom
	// bit, every packet leaves with those of the first.
	arrive = "set_field:0->in_port,dec_mpls_ttl,move:mpls_ttl->reg2[0..7],move:mpls_tc->reg2[8..10]"
	// restore puts what arrive saved in the top entry.
	restore = "move:reg2[0..7]->mpls_ttl,move:reg2[8..10]->mpls_tc"
)

// Flows returns the input for ovs-ofctl that makes b switch by table. It leaves out
// the rules that fail Check.
func (b Bridge) Flows(table labelswitch.Table) string {
	var flows strings.Builder
	flows.WriteString(pipeline)
	for _, label := range slices.Sorted(maps.Keys(table)) {
		if rule := table[label]; Check(rule) == nil {
			flows.WriteString(strings.Join(b.ruleFlows(label, rule), "\n") + "\n")
		}
	}
	return flows.String()
}

func (b Bridge) ruleFlows(label mpls.Label, rule labelswitch.Rule) (flows []string) {
	match := fmt.Sprintf("table=0,priority=1,mpls,mpls_label=%d", label)
	if len(rule.Outputs) == 0 {
		return []string{match + " actions=drop"}
	}
	above, bottom := arrive, arrive // the actions with more labels beneath, and with none
	for i, out := range rule.Outputs {
		send := b.send(out.Port)
		direct := fmt.Sprintf(",clone(%s,%s)", replace(out.Labels), send)
		above += direct
		if len(out.Labels) > 0 && !slices.ContainsFunc(out.Labels, mpls.Label.IsExplicitNull) {
			bottom += direct
			continue
		}
		bottom += fmt.Sprintf(",clone(set_field:%d->reg0,set_field:%d->reg1,pop_mpls:0x0800,resubmit(,1))", label, i)
		for _, family := range []string{"ip", "ipv6"} {
			actions := send
			if len(out.Labels) > 0 {
				actions = fmt.Sprintf("push_mpls:0x8847,%s,%s,%s", restore, replace(out.Labels.For(family == "ipv6")), send)
			}
			flows = append(flows, fmt.Sprintf("table=2,priority=1,%s,reg0=%d,reg1=%d actions=%s", family, label, i, actions))
		}
	}
	return append(flows, match+",mpls_bos=0 actions="+above, match+",mpls_bos=1 actions="+bottom)
}

// replace returns the actions that put labels in place of the top label. A pushed
// label takes the TTL and traffic class of the one beneath.
func replace(labels mpls.Stack) string {
	if len(labels) == 0 {
		return "pop_mpls:0x8847"
	}
	var actions []string
	for _, label := range slices.Backward(labels) {
		actions = append(actions, fmt.Sprintf("set_field:%d->mpls_label", label))
	}
	return strings.Join(actions, ",push_mpls:0x8847,")
}

// send returns the actions that send a frame to the neighbour on an interface.
func (b Bridge) send(iface string) string {
	i := slices.IndexFunc(b.Ports, func(p Port) bool { return p.Local.Interface == iface })
	port := b.Ports[i]
	return fmt.Sprintf("set_field:%s->eth_src,set_field:%s->eth_dst,output:%d", port.Local.MAC, port.Remote.MAC, i+1)
}
