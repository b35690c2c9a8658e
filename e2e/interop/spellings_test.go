//go:build interop && linux

package interop

import (
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestWhatAnAgentServesOfEngineersSpellingsIsValid(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	a := startAgentWith(t, newPair(t).a, readFile(t, "testdata/standard.json"))
	rig.Check(t, a.Update("/", `{
		"ietf-interfaces:interfaces": {"interface": [{"name": "spare", "type": "iana-if-type:ethernetCsmacd", "enabled": false,
			"link-up-down-trap-enable": "enabled", "ietf-ip:ipv4": {"address": [{"ip": "198.51.100.9", "prefix-length": 31}]}}]},
		"routing": {"control-plane-protocols": {"control-plane-protocol": [{"type": "bfdv1", "name": "typed", "bfd": {"mpls": {"ingress-session": [
			{"name": "x", "fec": {"ldp": "192.0.2.77"}, "labels": "exp-null", "next-hop": "::ffff:198.51.100.77", "min-interval": "1.5 sec"},
			{"name": "y", "fec": {"ldp": "2001:0DB8::77"}, "labels": "16", "interface": "gre1"}]}}}]}}}`))
	lintServed(t, a.Client, routerModel, "spare", "192.0.2.77/32", "198.51.100.77", "explicit-null", "2001:db8::77/128", "gre1")
}

func TestWhatAControllerServesOfEngineersSpellingsIsValid(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	n := rig.NewNode(t, "noc")
	startForeignSite(t, n)
	controller := n.Dial(foreignControllerAddr, nil)
	rig.Check(t, controller.Update("/network", `{
		"nodes": [{"name": "a", "addresses": ["192.0.2.1/32"], "agent": "127.0.0.1:9339"}, {"name": "z", "addresses": ["::ffff:192.0.2.2"]}],
		"links": [{"name": "a-z", "a": {"node": "a"}, "z": {"node": "z", "interface": "GigabitEthernet0/0/0/1", "address": "198.51.100.1/31"}}],
		"profiles": [{"name": "default", "interval": "50 ms", "verify-interval": "1 min 30 s"}],
		"lsps": [{"name": "x", "from": "a", "to": "z", "labels": "16001", "hops": ["a-z"]}]}`))
	lintServed(t, controller, networkModel, "192.0.2.1", "192.0.2.2", "198.51.100.1", "GigabitEthernet0/0/0/1", "50ms", "90s")
}
