package link

import (
	"cmp"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

const linkList = "links"

// An echo passes through a router that we know nothing of, perhaps by its slow path.
const (
	leastEchoInterval   = 300 * time.Millisecond
	leastEchoMultiplier = 3
)

// compiler keeps nothing between commits.
type compiler struct{}

func newCompiler() compile.Kind { return compiler{} }

// NodeLeaves returns none, since package compile knows those of links.
func (compiler) NodeLeaves() []string { return nil }

func (compiler) Plan(p *compile.Plan) compile.Steps {
	return compile.Steps{Derive: planner{p}.planLinks}
}

// planner derives the link sessions of one commit.
type planner struct{ *compile.Plan }

// draft is a link on its way to being derived.
type draft struct {
	*Spec
	*compile.Footprint
	link    network.Link
	session compile.Session
	probing compile.Probing
}

func (p planner) planLinks() {
	for _, name := range p.ChangedLinks() {
		p.MarkDue(compile.LinkRef(name))
	}
	for _, r := range p.Due(linkList) {
		if link, ok := p.Link(r.Name); !ok || link.Unmonitored {
			p.Derive(r, nil)
			p.Monitor(network.LinkID(r.Name), nil)
		} else if d, err := p.deriveLink(r, link); p.OK(err) {
			p.Derive(r, d.Footprint)
			p.Monitor(d.ID, d.Spec)
		}
	}
}

func (p planner) deriveLink(r compile.Ref, link network.Link) (*draft, error) {
	var named *string
	if leaf := p.Entry(r).Child("profile"); leaf != nil {
		named = new(leaf.Value())
	}
	profile, err := p.Profile(r, named)
	if err != nil {
		return nil, err
	}
	d := &draft{
		Spec:      &Spec{Path: intended.Path{ID: network.LinkID(link.Name)}},
		Footprint: &compile.Footprint{Sources: []compile.Ref{profile.Ref}},
		link:      link,
		session:   profile.Session,
		probing:   profile.Probing,
	}

	near, far := link.A, link.Z
	if !p.Node(near.Node).HasAgent() {
		near, far = far, near
	}
	switch {
	case !p.Node(near.Node).HasAgent():
		d.NoSession = "neither end has an agent"
	case p.Node(far.Node).HasAgent():
		d.NoSession = cmp.Or(p.obstacleAt(near), p.obstacleAt(far))
		d.session = profile.Between(p.Node(near.Node), p.Node(far.Node))
	default:
		d.NoSession = cmp.Or(p.obstacleAt(near), obstacleToEcho(far))
		d.Echo = true
		d.session = echoSession(profile.Session)
	}
	if d.NoSession != "" {
		return d, nil
	}

	d.Ingress, d.Egress = near.Node, far.Node
	d.Hops = []network.Hop{{Link: link.Name, From: near.Node, To: far.Node}}
	d.Measuring = profile.Measuring
	d.Detection = d.session.Detection()
	if d.Echo {
		d.Detection += d.session.Interval // It tries its other source address before it falls.
	}
	d.KeyChain = d.session.KeyChain
	if err := d.placeEnd(p.Node(near.Node), p.Node(far.Node), near, far); err != nil || d.Echo {
		return d, err
	}
	return d, d.placeEnd(p.Node(far.Node), p.Node(near.Node), far, near)
}

// obstacleAt says why an end that has an agent cannot run a session, or returns "".
func (p planner) obstacleAt(end network.End) string {
	switch {
	case end.Interface == "":
		return fmt.Sprintf("its interface at %s is not known", end.Node)
	case !p.Node(end.Node).Has(bus.LinkSessions):
		return fmt.Sprintf("the agent of %s has not been heard yet, or is too old to run link sessions", end.Node)
	}
	return ""
}

func obstacleToEcho(far network.End) string {
	if !far.Address.IsValid() {
		return fmt.Sprintf("%s has no agent, and its address on the link is not known", far.Node)
	}
	return ""
}

// echoSession leaves out the keys. The agent takes back only its own packets.
func echoSession(s compile.Session) compile.Session {
	return compile.Session{Interval: max(s.Interval, leastEchoInterval), Multiplier: max(s.Multiplier, leastEchoMultiplier), PDUSize: s.PDUSize}
}
