package certwatch

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// renewalTime is how long a renewal may take before its certificate is reported.
const renewalTime = 15 * time.Second

// Kind says whose a certificate is. It is a label of the metrics.
type Kind string

// The kinds.
const (
	Own        Kind = "own"
	Authority  Kind = "authority"
	Agent      Kind = "agent"
	Controller Kind = "controller"
	NATS       Kind = "nats"
	User       Kind = "user"
)

// Kinds lists them all.
var Kinds = []Kind{Own, Authority, Agent, Controller, NATS, User}

// item is one certificate that the network depends on.
type item struct {
	kind    Kind
	holder  string
	expires time.Time
	// node is set for an agent's.
	node string
	// remedy says why it has not been renewed, and what to do.
	remedy string
	// renewing says that a renewal may be under way.
	renewing bool
	// silences are the nodes that cannot be heard once it has expired.
	silences []string
}

// inventory collects the items of one moment.
type inventory struct {
	id *pki.Identity
	// authorities are those whose keys a running controller has.
	authorities []*x509.Certificate
	now         time.Time
	// before and after are the Watcher's expiring.
	before, after map[string]time.Time

	items []item
	// issuers has the index of each authority's item, by its DER.
	issuers map[string]int
}

// inventory returns the certificates in use. Those that are revoked, or whose authority
// is no longer trusted, are not: renewing them would mend nothing.
func (w *Watcher) inventory(others map[string]peers.Presence, seen []pki.Certificate, authorities []*x509.Certificate, now time.Time) []item {
	id, nodes := w.config.Identity, slices.Sorted(maps.Keys(w.agents))
	v := &inventory{id: id, authorities: authorities, now: now, before: w.expiring, after: map[string]time.Time{}, issuers: map[string]int{}}

	own := item{kind: Own, holder: fmt.Sprintf("controller %q", w.config.Name), silences: nodes}
	v.add(own, id.Own(), cmp.Or(id.RenewalFault(), w.installFault), now)
	for name, other := range others {
		v.addChain(item{kind: Controller, holder: fmt.Sprintf("controller %q", name)}, decode(other.Certificates.Own), nil, now)
	}
	for node, s := range w.agents {
		v.addChain(item{kind: Agent, holder: fmt.Sprintf("agent %q", node), node: node, silences: []string{node}}, s.chain, s.fault, s.visited)
	}
	// The agents need only one of the NATS servers.
	var silenced []string
	if !slices.ContainsFunc(slices.Collect(maps.Values(w.nats)), func(s *server) bool { return id.CheckTrusted(s.chain...) == nil }) {
		silenced = nodes
	}
	for addr, s := range w.nats {
		v.addChain(item{kind: NATS, holder: "the NATS server " + hostOf(addr), silences: silenced}, s.chain, nil, now)
	}
	for holder, c := range latestOfUsers(seen) {
		if id.CheckRevoked(c.Path...) == nil {
			v.add(item{kind: User, holder: holder.String()}, c, nil, now)
		}
	}
	w.expiring = v.after
	return v.items
}

func (v *inventory) addChain(it item, chain []*x509.Certificate, fault error, checked time.Time) {
	if c, err := v.id.Inspect(chain...); err == nil && v.id.CheckRevoked(chain...) == nil {
		v.add(it, c, fault, checked)
	}
}

// add takes a certificate that was last looked at when checked, and its authorities.
func (v *inventory) add(it item, c pki.Certificate, fault error, checked time.Time) {
	leaf := c.Leaf()
	it.expires = leaf.NotAfter
	ours := issuedByAny(leaf, v.authorities)
	it.remedy = remedy(it.kind, ours, v.now.After(it.expires), fault)
	if it.expires.Sub(v.now) < pki.Notice && ours && it.kind != NATS && (fault == nil || errors.Is(fault, pki.ErrNoAuthority)) {
		serial := leaf.SerialNumber.String()
		v.after[serial] = cmp.Or(v.before[serial], v.now)
		it.renewing = checked.Sub(v.after[serial]) < renewalTime
	}
	v.items = append(v.items, it)

	for _, issuer := range c.Path[1:] {
		i, listed := v.issuers[string(issuer.Raw)]
		if !listed {
			i = len(v.items)
			v.issuers[string(issuer.Raw)] = i
			v.items = append(v.items, item{
				kind: Authority, holder: fmt.Sprintf("the authority %q", issuer.Subject.CommonName), expires: issuer.NotAfter,
				remedy: "an authority is not renewed: change to a new one",
			})
		}
		if v.now.After(issuer.NotAfter) {
			v.items[i].silences = append(v.items[i].silences, it.silences...)
		}
	}
}

func remedy(kind Kind, ours, expired bool, fault error) string {
	switch {
	case kind == NATS:
		return "a NATS server does not renew its own: replace the files, and send it SIGHUP"
	case !ours:
		return "no running controller has the key of the authority: replace the files, or put ca/ in a controller's state directory"
	case expired:
		return "only a valid certificate can be renewed: enrol the holder again, and replace the files"
	case errors.Is(fault, errCannotRenew):
		return "the agent's release cannot renew: upgrade it, or enrol it again and replace the files"
	case fault != nil && !errors.Is(fault, pki.ErrNoAuthority):
		return "renewing fails: " + fault.Error()
	case kind == User:
		return "a user's is renewed when a pathpulse command uses it: run one with its folder, such as `pathpulse show nodes`"
	}
	return "renewing has not succeeded: see the logs of the holder, and of the controller that has the authority"
}

// latestOfUsers takes a user who has shown a later certificate to have replaced the earlier.
func latestOfUsers(seen []pki.Certificate) map[pki.Peer]pki.Certificate {
	latest := map[pki.Peer]pki.Certificate{}
	for _, c := range seen {
		if c.Holder.Role != pki.Admin && c.Holder.Role != pki.ReadOnly {
			continue
		}
		if other, known := latest[c.Holder]; !known || c.Expires().After(other.Expires()) {
			latest[c.Holder] = c
		}
	}
	return latest
}

// hostOf leaves out a password that a URL may have.
func hostOf(addr string) string {
	if !strings.Contains(addr, "://") {
		addr = "tls://" + addr
	}
	parsed, err := url.Parse(addr)
	if err != nil {
		return "at an unreadable URL"
	}
	return parsed.Host
}
