//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// frr is FRR's bfdd, with the zebra that tells it of interfaces.
type frr struct {
	t     *testing.T
	bfdd  *rig.Peer
	peers []string
}

// startFRR takes the arguments of bfdd's "peer" commands.
func startFRR(t *testing.T, node *rig.Node, peers ...string) *frr {
	t.Helper()
	node.StartFRR("zebra", "")
	f := &frr{t, node.StartFRR("bfdd", ""), peers}
	f.retime(300, 300)
	return f
}

func (f *frr) retime(tx, rx int) {
	f.t.Helper()
	commands := []string{"configure terminal", "bfd"}
	for _, peer := range f.peers {
		commands = append(commands, "peer "+peer, fmt.Sprint("detect-multiplier ", multiplier),
			fmt.Sprint("transmit-interval ", tx), fmt.Sprint("receive-interval ", rx), "exit")
	}
	if out, err := f.bfdd.Ask(commands...); err != nil {
		f.t.Fatal(err, out)
	}
}

func (f *frr) sessions() (views []peerView) {
	f.t.Helper()
	out, err := f.bfdd.Ask("show bfd peers json")
	rig.Check(f.t, err)
	var peers []struct {
		Status           string
		Tx               int `json:"transmit-interval"`
		Rx               int `json:"receive-interval"`
		RemoteTx         int `json:"remote-transmit-interval"`
		RemoteRx         int `json:"remote-receive-interval"`
		RemoteMultiplier int `json:"remote-detect-multiplier"`
	}
	rig.Check(f.t, json.Unmarshal([]byte(out), &peers))
	for _, p := range peers {
		views = append(views, peerView{p.Status, max(p.Tx, p.RemoteRx), p.RemoteMultiplier * max(p.Rx, p.RemoteTx)})
	}
	return views
}

// falls returns how often its sessions have gone down.
func (f *frr) falls() (total int) {
	f.t.Helper()
	out, err := f.bfdd.Ask("show bfd peers counters json")
	rig.Check(f.t, err)
	var peers []struct {
		Down *int `json:"session-down"`
	}
	rig.Check(f.t, json.Unmarshal([]byte(out), &peers))
	for _, p := range peers {
		if p.Down == nil {
			f.t.Fatalf("a counter is missing from %s", out)
		}
		total += *p.Down
	}
	return total
}
