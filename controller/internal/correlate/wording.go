package correlate

import (
	"fmt"
	"slices"
	"strings"
)

// namesShown is how many names a sentence lists before it counts the rest.
const namesShown = 3

const returnCause = "The way back from the egress is broken; check IP routing towards the ingress"

// linkCause is given what the tails behind the cut add to its direction.
func linkCause(c *cut, ofTails Direction) string {
	if o := c.outage; o != nil {
		return fmt.Sprintf("Link %s is down at %s; check interface %s there, and the fibre", c.links[0], o.Node, o.Interface)
	}
	if len(c.links) > 1 {
		return fmt.Sprintf("Link %s is dropping traffic; no path tells them apart", List(c.links, "or"))
	}
	if c.own != nil && c.own.proof() == ByOneEnd || c.byRoundTrips() {
		return fmt.Sprintf("Link %s is dropping traffic", c.links[0])
	}
	if ofTails == Unknown {
		return fmt.Sprintf("Link %s is dropping traffic, in one direction or both", c.links[0])
	}
	if len(c.hops) == 1 && ofTails != BothWays {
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
		others = append(others, "router "+List(nodes, "or"))
	}
	if len(groups) > 0 {
		others = append(others, "all of risk group "+List(groups, "or"))
	}
	switch {
	case len(cuts) == 1:
		return fmt.Sprintf("Link %s is dropping traffic, or %s is", List(cuts[0].links, "or"), strings.Join(others, " or "))
	case len(nodes) == 0:
		return fmt.Sprintf("The links of risk group %s failed together", List(groups, "or"))
	case len(groups) == 0:
		return fmt.Sprintf("Router %s forwards nothing, or several links failed together", List(nodes, "or"))
	}
	return fmt.Sprintf("The links of risk group %s failed together, or router %s forwards nothing", List(groups, "or"), List(nodes, "or"))
}

// guessedCause is for suspects from routes that may have been out of date.
func guessedCause(suspects []string) string {
	return fmt.Sprintf("Traffic is dropped at %s; the paths may have moved since they were traced", List(suspects, "or"))
}

func deadRouterCause(nodes []string, a Agent) string {
	if !a.Stopped.IsZero() {
		return fmt.Sprintf("Router %s is down: its agent was stopped, and its links have gone too; check whether it was shut down", List(nodes, "or"))
	}
	return fmt.Sprintf("Router %s is down: it forwards nothing and its agent is silent; check its power and console", List(nodes, "or"))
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
	return agent + " " + a.Silence.String() + ", and some of its peers' sessions are down while others are up; check those paths, and " + noun + "'s way to the controller"
}

func agentCause(node string, a Agent, down, farEndsUp int, forwards bool) string {
	agent, noun := agentNames(node, a)
	switch {
	case a.Silence == NotSilent:
		return agent + " is back after a crash or a silence, and its sessions are recovering"
	case down > 0 && forwards:
		return agent + " " + a.Silence.String() + " and its peers lost their sessions, but the router still forwards; restart " + noun
	case down > 0:
		return agent + " " + a.Silence.String() + " and its peers lost their sessions: " + noun + " or the router is down"
	case farEndsUp > 0:
		return agent + " " + a.Silence.String() + " but its peers' sessions are up: a management fault, not a path fault"
	}
	return agent + " " + a.Silence.String() + "; check " + noun + " and its way to the controller"
}

// presentCause is the Cause, unless the incident is open only for what has followed its repair.
func (in *Incident) presentCause() string {
	switch {
	case !in.Aftermath || len(in.Suspects) == 0 || !in.Closed.IsZero():
		return in.Cause
	case in.Calm:
		return fmt.Sprintf("The fault at %s has ended, and the paths that failed while the routers converged are up for now", List(in.Suspects, "or"))
	}
	return fmt.Sprintf("The fault at %s has ended, but paths fail while the routers converge; check the IGP and its labels", List(in.Suspects, "or"))
}

// summary joins the cause and its impact.
func (in *Incident) summary() string {
	sentences := []string{in.presentCause()}
	if in.Calm && !in.Aftermath {
		sentences = append(sentences, "It flaps, and has recovered for now")
	}
	if in.Padding > 0 {
		sentences = append(sentences, fmt.Sprintf("The sessions are padded to %d bytes, so it may be an MTU that is too small", in.Padding))
	}
	switch {
	case in.Detoured:
		sentences[0] = "Traffic was lost in the core, where its hops cannot be seen. It has moved away, so the fault may last"
		sentences = append(sentences, describeImpact(in.Paths, in.Channels, "rerouted")...)
	case in.Traffic == TrafficRerouted || in.Traffic == TrafficUnaffected:
		sentences = append(sentences, in.describeSpared()...)
	default:
		sentences = append(sentences, in.describeLoss()...)
	}
	return strings.Join(sentences, ". ") + "."
}

// describeSpared is for a fault that loses no traffic.
func (in *Incident) describeSpared() []string {
	sentences := []string{"No monitored path crosses it"}
	if in.Crossed {
		sentences = []string{"The paths that cross it are still up"}
	}
	if in.Traffic == TrafficRerouted {
		sentences = append([]string{"Traffic has moved away from it"}, describeImpact(in.Rerouted, nil, "rerouted")...)
	}
	if len(in.Isolated) > 0 && in.Crossed {
		sentences = append(sentences, "It is the only way to and from "+List(in.Isolated, "and"))
	} else if len(in.Isolated) > 0 {
		sentences = append(sentences, "Cut off: "+List(in.Isolated, "and"))
	}
	if len(in.Unprotected) > 0 {
		sentences = append(sentences, "Left without redundancy: "+List(in.Unprotected, "and"))
	}
	return sentences
}

func (in *Incident) describeLoss() []string {
	verb := "down"
	switch in.Kind {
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
	if in.Partial {
		verb = "lost on an equal-cost branch"
	}
	sentences := describeImpact(in.Paths, in.Channels, verb)
	sentences = append(sentences, describeSites(in.Unreported, nil, maybeLostVerb)...)
	lsps, tails := splitReturnLost(in.ReturnLost)
	if len(lsps) > 0 {
		sentences = append(sentences, fmt.Sprintf("%s lost only the way back: %s", count(len(lsps), "LSP"), List(lsps, "and")))
	}
	if len(tails) > 0 {
		sentences = append(sentences, fmt.Sprintf("%s lost only the way back: %s", count(len(tails), "site"), List(tails, "and")))
	}
	return append(sentences, describeImpact(in.Rerouted, nil, "rerouted")...)
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// List names the first few of some names in a sentence, and counts the rest.
func List(names []string, conjunction string) string {
	if len(names) > namesShown+1 {
		names = append(slices.Clone(names[:namesShown]), fmt.Sprintf("%d more", len(names)-namesShown))
	}
	last := len(names) - 1
	if last == 0 {
		return names[0]
	}
	return strings.Join(names[:last], ", ") + " " + conjunction + " " + names[last]
}
