package correlate

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
)

// namesShown is how many names a sentence lists before it counts the rest.
const namesShown = 3

const returnCause = "The way back from the egress is broken; check IP routing towards the ingress"

func linkCause(c *cut) string {
	if o := c.outage; o != nil {
		return fmt.Sprintf("Link %s is down at %s; check interface %s there, and the fibre", c.links[0], o.Node, o.Interface)
	}
	if len(c.links) > 1 {
		return fmt.Sprintf("Link %s is dropping traffic; no path tells them apart", list(c.links, "or"))
	}
	if len(c.hops) == 1 {
		for hop := range c.hops {
			return fmt.Sprintf("Link %s is dropping traffic from %s to %s", hop.Link, hop.From, hop.To)
		}
	}
	return fmt.Sprintf("Link %s is dropping traffic both ways", c.links[0])
}

// domainCause is for cuts that any one of some routers and risk groups explains.
func domainCause(nodes, groups []string, cuts []*cut) string {
	var others []string
	if len(nodes) > 0 {
		others = append(others, "router "+list(nodes, "or"))
	}
	if len(groups) > 0 {
		others = append(others, "all of risk group "+list(groups, "or"))
	}
	switch {
	case len(cuts) == 1:
		return fmt.Sprintf("Link %s is dropping traffic, or %s is", list(cuts[0].links, "or"), strings.Join(others, " or "))
	case len(nodes) == 0:
		return fmt.Sprintf("The links of risk group %s failed together", list(groups, "or"))
	case len(groups) == 0:
		return fmt.Sprintf("Router %s forwards nothing, or several links failed together", list(nodes, "or"))
	}
	return fmt.Sprintf("The links of risk group %s failed together, or router %s forwards nothing", list(groups, "or"), list(nodes, "or"))
}

func deadRouterCause(nodes []string) string {
	return fmt.Sprintf("Router %s is down: it forwards nothing and its agent is silent; check its power and console", list(nodes, "or"))
}

func pathCause(o *Observation) (cause string, suspects []string) {
	switch ends := fmt.Sprintf("from %s to %s", o.Ingress, o.Egress); {
	case o.Failure.Keyless:
		return "Sessions " + ends + " have no key that may be sent; check the key chain's lifetimes", nil
	case len(o.Hops) == 0 && o.Route != "":
		return "Traffic " + ends + " is lost on the equal-cost path by " + o.Route, nil
	case len(o.Hops) == 0:
		return "Traffic " + ends + " is lost; its hops are not known", nil
	default:
		return "Traffic " + ends + " is lost on links that carry other paths well; check the label entries", nil
	}
}

func reverseCause(o *Observation) (cause string, suspects []string) {
	if o.NoWayBack != "" {
		return fmt.Sprintf("%s cannot answer %s as asked: %s", o.Egress, o.Ingress, o.NoWayBack), []string{o.Egress}
	}
	return fmt.Sprintf("The reverse path from %s to %s loses traffic on links that carry other paths well; check the label entries", o.Egress, o.Ingress), nil
}

func bootstrapCause(o *Observation) (cause string, suspects []string) {
	if o.Tree != "" {
		return fmt.Sprintf("Tails of tree %s have never heard its head %s; check the labels and the bootstrap", o.Tree, o.Ingress), nil
	}
	if o.Route != "" {
		return fmt.Sprintf("The equal-cost path from %s to %s by %s has never delivered", o.Ingress, o.Egress, o.Route), nil
	}
	if o.AnswersLost {
		return fmt.Sprintf("Egress %s gets the echo requests, and its answers do not reach %s; check the route back, and the firewall of %[2]s", o.Egress, o.Ingress), nil
	}
	return fmt.Sprintf("Egress %s does not answer LSP Ping; check the labels and its route back", o.Egress), []string{o.Egress}
}

func (d *diagnoser) refusalCause(o *Observation) (cause string, suspects []string) {
	if o.Mislabelled {
		return o.Ingress + " has labels that are not those of its FECs; check which protocol gives its routes their labels", []string{o.Ingress}
	}
	addr, _ := netip.ParseAddr(o.Refuser) // No node has the invalid address.
	node := d.network.NodeAt(addr)
	if node != "" {
		suspects = []string{node}
	}
	if node == o.Egress {
		return "Traffic reaches " + node + " under labels that are not those of its FEC there; check the FECs and label entries", suspects
	}
	return "Traffic for other routers ends at " + cmp.Or(node, o.Refuser) + "; check the label entries on the way", suspects
}

// agentNames returns how a sentence first names a node's agent, and how it names it again.
func agentNames(node string, a Agent) (agent, noun string) {
	if a.Polled {
		return "The NETCONF server on " + node, "the server"
	}
	return "The agent on " + node, "the agent"
}

func partlyDownCause(node string, a Agent) string {
	agent, noun := agentNames(node, a)
	return agent + " " + a.Silence + ", and some of its peers' sessions are down while others are up; check those paths, and " + noun + "'s way to the controller"
}

func agentCause(node string, a Agent, down, farEndsUp int, forwards bool) string {
	agent, noun := agentNames(node, a)
	switch {
	case a.Silence == "":
		return agent + " is back after a crash or a silence, and its sessions are recovering"
	case down > 0 && forwards:
		return agent + " " + a.Silence + " and its peers lost their sessions, but the router still forwards; restart " + noun
	case down > 0:
		return agent + " " + a.Silence + " and its peers lost their sessions: " + noun + " or the router is down"
	case farEndsUp > 0:
		return agent + " " + a.Silence + " but its peers' sessions are up: a management fault, not a path fault"
	}
	return agent + " " + a.Silence + "; check " + noun + " and its way to the controller"
}

// summary joins a cause and its impact. Both lists are in order.
func summary(kind Kind, cause string, paths, returnLost []string) string {
	verb := "down"
	switch kind {
	case BootstrapFault:
		verb = "not set up"
	case MisforwardingFault:
		verb = "misforwarded"
	case CircuitFault:
		verb = "affected"
	case AgentFault:
		verb = "unmonitored"
	default:
	}
	sentences := []string{cause}
	impact := ImpactOf(paths)
	if lsps := impact.LSPs; len(lsps) > 0 {
		sentences = append(sentences, fmt.Sprintf("%s %s: %s", count(len(lsps), "LSP"), verb, list(lsps, "and")))
	}
	if wires := impact.Pseudowires; len(wires) > 0 {
		sentences = append(sentences, fmt.Sprintf("%s %s: %s", count(len(wires), "pseudowire"), verb, list(wires, "and")))
	}
	trees := slices.Sorted(maps.Keys(impact.Trees))
	for _, tree := range trees[:min(len(trees), namesShown)] {
		tails := impact.Trees[tree]
		sentences = append(sentences, fmt.Sprintf("%s of tree %s %s: %s", count(len(tails), "tail"), tree, verb, list(tails, "and")))
	}
	if more := len(trees) - namesShown; more > 0 {
		sentences = append(sentences, count(more, "more tree")+" affected")
	}
	if len(returnLost) > 0 {
		sentences = append(sentences, fmt.Sprintf("%s lost only the way back: %s", count(len(returnLost), "LSP"), list(returnLost, "and")))
	}
	return strings.Join(sentences, ". ") + "."
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func list(names []string, conjunction string) string {
	if len(names) > namesShown+1 {
		names = append(slices.Clone(names[:namesShown]), fmt.Sprintf("%d more", len(names)-namesShown))
	}
	last := len(names) - 1
	if last == 0 {
		return names[0]
	}
	return strings.Join(names[:last], ", ") + " " + conjunction + " " + names[last]
}
