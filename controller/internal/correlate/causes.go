package correlate

import (
	"cmp"
	"fmt"
)

// NoSuspects is embedded in a Cause that names none.
type NoSuspects struct{}

// Suspects returns nil.
func (NoSuspects) Suspects() []string { return nil }

// NoKey is the cause of a failure that is Keyless.
type NoKey struct {
	NoSuspects
	From, To string
}

// Sentence implements Cause.
func (c NoKey) Sentence() string {
	return fmt.Sprintf("Sessions from %s to %s have no key that may be sent; check the key chain's lifetimes", c.From, c.To)
}

// loss and neverUp are the causes for a kind that has no words of its own.
type (
	loss struct {
		NoSuspects
		from, to string
	}
	neverUp loss
)

func lossCause(o *Observation) Cause {
	if o.Failure.Keyless {
		return NoKey{From: o.Ingress, To: o.Egress}
	}
	if o.isOwnSession() {
		return sessionOnly{o.ID.Name}
	}
	return loss{from: o.Ingress, to: o.Egress}
}

func (c loss) Sentence() string {
	return fmt.Sprintf("Traffic from %s to %s is lost, and no link explains it", c.from, c.to)
}

func neverUpCause(o *Observation) Cause { return neverUp{from: o.Ingress, to: o.Egress} }

func (c neverUp) Sentence() string {
	return fmt.Sprintf("Sessions from %s to %s have never come up", c.from, c.to)
}

// reverseFault is a reverse path that loses traffic, or that the egress refuses.
type reverseFault struct{ ingress, egress, refusal string }

func reverseCause(o *Observation) Cause { return reverseFault{o.Ingress, o.Egress, o.NoWayBack} }

func (c reverseFault) Sentence() string {
	if c.refusal != "" {
		return fmt.Sprintf("%s cannot answer %s as asked: %s", c.egress, c.ingress, c.refusal)
	}
	return fmt.Sprintf("The reverse path from %s to %s loses traffic on links that carry other paths well; check the label entries", c.egress, c.ingress)
}

func (c reverseFault) Suspects() []string {
	if c.refusal != "" {
		return []string{c.egress}
	}
	return nil
}

// mislabelled is an ingress whose labels are not those of its FECs.
type mislabelled struct{ ingress string }

func (c mislabelled) Sentence() string {
	return c.ingress + " has labels that are not those of its FECs; check which protocol gives its routes their labels"
}

func (c mislabelled) Suspects() []string { return []string{c.ingress} }

// misdelivery is traffic that ends at a router which refuses it.
type misdelivery struct {
	// node is the router. If the intent lacks it, stranger has its address instead.
	node     string
	stranger Refusal
	atEgress bool
}

func (d *Diagnosis) refusalCause(o *Observation) Cause {
	if o.Mislabelled {
		return mislabelled{o.Ingress}
	}
	if node := d.topology.NodeAt(o.Refusal.By); node != "" {
		return misdelivery{node: node, atEgress: node == o.Egress}
	}
	return misdelivery{stranger: o.Refusal}
}

func (c misdelivery) Sentence() string {
	if c.atEgress {
		return "Traffic reaches " + c.node + " under labels that are not those of its FEC there; check the FECs and label entries"
	}
	return "Traffic for other routers ends at " + cmp.Or(c.node, c.stranger.router()) + "; check the label entries on the way"
}

func (c misdelivery) Suspects() []string {
	if c.node == "" {
		return nil
	}
	return []string{c.node}
}
