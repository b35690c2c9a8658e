package survey

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

func TestANeighbourStaysUntilAnotherTakesItsPlace(t *testing.T) {
	var in interfaces
	now := time.Now()
	for i, step := range []struct {
		after   time.Duration
		carrier bool
		routers []byte
		want    string
	}{
		{time.Second, true, []byte{2}, "[2]"},
		{time.Hour, false, nil, "[2]"},
		{time.Hour, true, nil, "[2]"},
		{time.Second, true, []byte{3, 4}, "[3 4]"},
		{time.Hour, false, nil, "[3 4]"},
		{time.Second, true, []byte{4}, "[3 4]"},
		{time.Hour, true, []byte{4}, "[4]"},
	} {
		l := &frame.Link{Index: 2, Name: "eth0", Carrier: step.carrier, Routers: map[netip.Addr]frame.MAC{}}
		for _, n := range step.routers {
			l.Routers[netip.AddrFrom4([4]byte{192, 0, 2, n})] = frame.MAC{2, n}
		}
		now = now.Add(step.after)
		var got []int
		for _, n := range in.update([]*frame.Link{l}, nil, now)[0].Neighbours {
			got = append(got, int(n.Address.As4()[3]))
		}
		if fmt.Sprint(got) != step.want {
			t.Errorf("step %d lists %v, want %s", i, got, step.want)
		}
	}
}

func TestThousandsOfInterfacesFitAMessageWithTheCoreFirst(t *testing.T) {
	const worst = "<<<<<<<<<<<" // JSON spends six bytes on each.
	long := netip.MustParseAddr("2001:db8:ffff:ffff:ffff:ffff:ffff:1000")
	for _, routers := range []int{0, 6, 200} {
		var links []*frame.Link
		for i := range int32(3000) {
			l := &frame.Link{Index: 1 + i, Name: fmt.Sprint(worst, i), VRF: worst + "<<<<", MAC: frame.MAC{2}, MPLS: i == 2999, Routers: map[netip.Addr]frame.MAC{}}
			for addr := long; len(l.Routers) < routers; addr = addr.Next() {
				l.Routers[addr] = frame.MAC{2}
			}
			links = append(links, l)
		}
		all := new(interfaces).update(links, nil, time.Now())
		data, err := json.Marshal(all)
		if err != nil || len(data) > 900<<10 || len(all) > mostInterfaces || !all[0].MPLS {
			t.Errorf("with %d routers each: %d interfaces in %d bytes, from %s: %v", routers, len(all), len(data), all[0].Name, err)
		}
	}
}
