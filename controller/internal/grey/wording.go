package grey

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// twoDigits rounds a figure to what is worth telling.
func twoDigits(figure float64) string {
	if figure <= 0 {
		return "0"
	}
	return strconv.FormatFloat(figure, 'f', max(0, 1-int(math.Floor(math.Log10(figure*1.005)))), 64)
}

func milliseconds(seconds float64) string { return twoDigits(seconds*1e3) + " ms" }

// effect returns a verb, in the singular, and the figure that follows it.
func effect(kind correlate.Kind, p *part) (verb, figure string) {
	switch kind {
	case correlate.LossFault:
		return "loses", twoDigits(p.Figure*100) + "%"
	case correlate.DelayFault:
		return "adds", milliseconds(p.Figure)
	default:
		return "drops", fmt.Sprintf("packets over %.0f bytes", p.Figure)
	}
}

func cause(kind correlate.Kind, parts []*part) string {
	var text string
	if len(parts[0].Hops) > 0 {
		text = linkCause(kind, parts)
	} else {
		text = pathCause(kind, parts[0])
	}
	if kind == correlate.MTUFault {
		text += fmt.Sprintf(". It should carry %d; check the MTU of all that lies between", parts[0].Expected)
	}
	return text
}

func linkCause(kind correlate.Kind, parts []*part) string {
	var named, others []string
	var sentences []string
	guessed, routedBack := false, false
	for i, p := range parts {
		if len(p.Hops) == 0 {
			sentences = append(sentences, pathCause(kind, p))
			continue
		}
		verb, figure := effect(kind, p)
		likeliest := p.likeliest()
		way := fmt.Sprintf("from %s to %s", likeliest[0].From, likeliest[0].To)
		switch {
		case p.RoundTrip:
			sentences = append(sentences, roundTripCause(kind, p))
		case i == 1 && len(likeliest) == 1 && slices.Equal(network.Reversed(likeliest), parts[0].likeliest()):
			if _, first := effect(kind, parts[0]); first == figure {
				sentences[0] = fmt.Sprintf("Link %s %s %s both ways", likeliest[0].Link, verb, figure)
			} else {
				sentences[0] += fmt.Sprintf(", and %s %s", figure, way)
			}
		case len(likeliest) == 1:
			sentences = append(sentences, fmt.Sprintf("Link %s %s %s %s", likeliest[0].Link, verb, figure, way))
		default:
			var links []string
			for _, hop := range likeliest {
				links = append(links, fmt.Sprintf("%s (from %s)", hop.Link, hop.From))
			}
			sentences = append(sentences, fmt.Sprintf("Link %s %s %s; no path tells them apart", correlate.List(links, "or"), verb, figure))
		}
		named = append(named, network.LinkNames(likeliest)...)
		others = append(others, network.LinkNames(p.hops()[p.Likeliest:])...)
		guessed = guessed || p.Guessed && !p.RoundTrip
		routedBack = routedBack || p.Guessed && p.RoundTrip
	}
	slices.Sort(others)
	others = slices.DeleteFunc(slices.Compact(others), func(link string) bool { return slices.Contains(named, link) })
	if len(others) > 0 {
		sentences = append(sentences, "It may instead be "+correlate.List(others, "or"))
	}
	if routedBack {
		sentences = append(sentences, "It may also be on the way back, over links that are not known")
	}
	if guessed {
		sentences = append(sentences, "The paths may also cross links that no trace has shown")
	}
	return strings.Join(sentences, ". ")
}

// pathCause tells of the first witness, since the list of the others may grow.
func pathCause(kind correlate.Kind, p *part) string {
	if p.RoundTrip {
		return roundTripCause(kind, p)
	}
	verb, figure := effect(kind, p)
	w := p.Witnesses[0]
	name := w.Path.String()
	if w.Path.Kind == network.LSP {
		name = "LSP " + name
	}
	subject := strings.ToUpper(name[:1]) + name[1:]
	routed := w.Back && w.Path.Kind == network.LSP
	if routed {
		subject = "The way back of " + name
	}
	text := fmt.Sprintf("%s %s %s from %s to %s", subject, verb, figure, w.From, w.To)
	switch {
	case p.Alone:
		return text + ", and other paths on its links do not; check its label entries and queues, and the members of any bundle"
	case routed:
		return text + "; it is routed, over links that are not known"
	}
	return text + "; not all its hops are known, so no link can be named"
}

func summary(in *correlate.Incident) string {
	sentences := []string{in.Cause}
	switch in.Traffic {
	case correlate.TrafficRerouted:
		sentences = append(sentences, "Traffic has moved away from it")
	case correlate.TrafficUnaffected:
		sentences = append(sentences, "No monitored path crosses it")
	default:
		if len(in.Paths) > 0 {
			sentences = append(sentences, "That takes sessions down")
		}
		sentences = append(sentences, correlate.DescribeImpact(in.Affected, "affected")...)
	}
	return strings.Join(sentences, ". ") + "."
}

func listFlows(flows []*flow) string {
	var names []string
	for _, f := range sortFlows(slices.Clone(flows)) {
		switch id := f.path.ID; {
		case id.Kind == network.OwnSession:
			names = append(names, "the session of "+id.Name)
		case f.isBack && !f.path.TwoWay:
			names = append(names, "the way back of "+id.String())
		default:
			names = append(names, id.String())
		}
	}
	if len(names) == 0 {
		return "no one path"
	}
	return correlate.List(names, "and")
}
