//go:build interop && linux

package interop

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

var (
	oldKey = key{id: 7, secret: "short"}
	newKey = key{id: 200, secret: "sixteen-octets!!"}
)

// newKeyedPair has a link for each authentication type, since BIRD takes its
// keys by interface.
func newKeyedPair(t *testing.T) *pair {
	p := newPair(t)
	p.addKeyedLinks(authTypes...)
	return p
}

func (p *pair) addKeyedLinks(types ...authType) {
	for _, auth := range types {
		rig.Connect(p.a.Node, auth.link(), p.z.Node, auth.link())
		p.a.AddAddress(auth.link(), auth.address(p.a)+"/24")
		p.z.AddAddress(auth.link(), auth.address(p.z)+"/24")
	}
}

func (a authType) link() string { return fmt.Sprint("auth", a.code) }

func (a authType) address(r router) string { return fmt.Sprintf("198.19.%d.%d", a.code, r.number) }

func (p *pair) ourKeys(keys ...key) (c config) {
	for _, auth := range authTypes {
		c.singleHop = append(c.singleHop, singleHop(auth.link(), auth.address(p.z), auth.use()))
		c.keyChains = append(c.keyChains, auth.chain(keys...))
	}
	return c
}

// birdKeys has BIRD send the first key, and accept them all.
func (p *pair) birdKeys(keys ...key) string {
	var b strings.Builder
	for _, auth := range authTypes {
		fmt.Fprintf(&b, "neighbor %s;\ninterface %q { %s authentication %s;", auth.address(p.a), auth.link(), birdTimers(300, 300), auth.bird)
		for _, k := range keys {
			fmt.Fprintf(&b, " password %q { id %d; };", k.secret, k.id)
		}
		b.WriteString(" };\n")
	}
	return b.String()
}

func TestAuthenticationAndKeyRolloverAgainstBIRD(t *testing.T) {
	t.Parallel()
	p, n := newKeyedPair(t), len(authTypes)
	b := startBIRD(t, p.z.Node, p.birdKeys(oldKey, newKey))
	a := startAgent(t, p.a, p.ourKeys(oldKey))
	up := a.await(n, isUp)
	awaitPeer(t, b, n, peerView{"up", 300, multiplier * 300})
	for i, auth := range authTypes {
		equal(t, "the authentication on "+up[i].Interface, up[i].Authentication, auth.name)
	}
	a.holds(up)

	t.Log("we turn to the new key by its lifetime, with no commit at that moment")
	turn := time.Now().Add(4 * time.Second).Truncate(time.Second)
	ending, starting := oldKey, newKey
	const lifetime = "send-lifetime: {%s}, accept-lifetime: {always: [null]}"
	ending.lifetime = fmt.Sprintf(lifetime, join(member("start-date-time", "2020-01-01T00:00:00Z"), member("end-date-time", turn.Format(time.RFC3339))))
	starting.lifetime = fmt.Sprintf(lifetime, member("start-date-time", turn.Format(time.RFC3339)))
	a.apply(p.ourKeys(ending, starting))
	for time.Now().Before(turn) {
		a.holds(up)
	}
	a.holds(up)

	t.Log("BIRD drops the old key, and then we do")
	b.configure(p.birdKeys(newKey))
	a.holds(up)
	a.apply(p.ourKeys(newKey))
	a.holds(up)
	awaitPeer(t, b, n, peerView{state: "up"})
	for _, s := range a.Sessions() {
		equal(t, "packets dropped on "+s.Interface, s.Counters.Dropped, 0)
	}
}

func TestAWrongKeyStaysDownAndIsCounted(t *testing.T) {
	t.Parallel()
	for reason, wrong := range map[string]key{
		"auth-digest": {id: oldKey.id, secret: "shirt"},
		"auth-key":    {id: oldKey.id + 1, secret: oldKey.secret},
	} {
		inParallel(t, reason, func(t *testing.T) {
			p, n := newKeyedPair(t), len(authTypes)
			b := startBIRD(t, p.z.Node, p.birdKeys(oldKey))
			a := startAgent(t, p.a, p.ourKeys(wrong))
			refusing := func(s rig.Session) bool { return isDown("no-answer")(s) && s.Counters.Dropped >= 3 }
			for _, s := range a.await(n, refusing) {
				equal(t, "packets accepted on "+s.Interface, s.Counters.Received, 0)
				equal(t, "the detail on "+s.Interface, s.Detail, "the peer's packets are dropped: "+reason)
			}
			a.awaitDrops(reason, 3*n)
			awaitPeer(t, b, n, peerView{state: "down"})

			a.apply(p.ourKeys(oldKey))
			a.await(n, isUp)
		})
	}
}
