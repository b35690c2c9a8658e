package netstate

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// policy is what the router's rules and IPsec policies look at.
type policy struct {
	// These are set if any rule selects by that port.
	byFromPort, byToPort bool
	// ipsec is set if there is any IPsec policy. A shortcut would go round it.
	ipsec bool
}

func (k *Kernel) readPolicy(struct{}, policy) (p policy) {
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		rules, _ := whole(func() ([]netlink.Rule, error) { return k.handle.RuleList(family) }) // A kernel may be built without rules.
		for _, rule := range rules {
			p.byFromPort = p.byFromPort || rule.Sport != nil
			p.byToPort = p.byToPort || rule.Dport != nil
		}
	}
	if k.policyEvents != nil {
		policies, err := netlink.XfrmPolicyList(netlink.FAMILY_ALL)
		p.ipsec = len(policies) > 0 || err != nil && !errors.Is(err, unix.EPROTONOSUPPORT)
	}
	return p
}

// seenByRules leaves out the ports that no rule looks at, so that sessions share their answers.
func (p policy) seenByRules(f frame.Flow) frame.Flow {
	if !p.byFromPort {
		f.FromPort = 0
	}
	if !p.byToPort {
		f.ToPort = 0
	}
	return f
}

// seenBySockets leaves out the ports, which the kernel does not know of a raw socket's packets.
func seenBySockets(f frame.Flow) frame.Flow {
	f.FromPort, f.ToPort = 0, 0
	return f
}

// Detour returns where a rule that selects by port sends a flow. It is zero if the flow's
// packets would go there anyway. The error says that such a rule refuses them.
func (k *Kernel) Detour(f frame.Flow) (frame.Shortcut, error) {
	f = k.policy.Get(struct{}{}).seenByRules(f)
	if f == seenBySockets(f) {
		return frame.Shortcut{}, nil
	}
	w := k.flows.Get(f)
	switch {
	case w.equal(k.flows.Get(seenBySockets(f))):
		return frame.Shortcut{}, nil
	case w.refusal != 0:
		return frame.Shortcut{}, fmt.Errorf("a policy rule that selects by port refuses its packets to %v: %w", f.To, w.refusal)
	case w.local || w.encapsulated:
		return frame.Shortcut{}, fmt.Errorf("a policy rule that selects by port gives its packets to %v a route that is local, "+
			"or has an encapsulation other than MPLS: select them by address or DSCP instead", f.To)
	}
	next := cmp.Or(w.gateway, f.To)
	if len(w.labels) > 0 || next.Is4() != f.To.Is4() {
		return k.shortcutBy(f, w)
	}
	return frame.Shortcut{Exit: frame.Exit{Ifindex: w.ifindex, To: frame.Address(next.AsSlice())}}, nil
}

// Shortcut returns where the kernel would send a flow's packets. It is zero if the kernel
// would do more than push labels, or has no way.
func (k *Kernel) Shortcut(f frame.Flow) frame.Shortcut {
	p := k.policy.Get(struct{}{})
	if p.ipsec {
		return frame.Shortcut{}
	}
	w := k.flows.Get(p.seenByRules(f))
	if w.refusal != 0 || w.local || w.encapsulated {
		return frame.Shortcut{}
	}
	s, _ := k.shortcutBy(f, w) // The stack can wait for a next hop that does not answer.
	return s
}

func (k *Kernel) shortcutBy(f frame.Flow, w way) (frame.Shortcut, error) {
	out := k.links.numbered.Get(w.ifindex)
	if out.index == 0 || out.flags&unix.IFF_LOOPBACK != 0 || out.table != 0 {
		return frame.Shortcut{}, fmt.Errorf("the route to %v leads to no link", f.To)
	}
	next, err := k.Neighbour(frame.VRF{}, out.name, cmp.Or(w.gateway, f.To))
	if err != nil {
		return frame.Shortcut{}, err
	}
	return frame.ShortcutTo(f.From, w.labels, next), nil
}
