package netstate

import (
	"fmt"
	"testing"
)

func TestAHeartbeatHasTheFirstInterfacesOnly(t *testing.T) {
	for _, n := range []int32{maxReported + 1, 10 * maxReported} {
		k := links{byIndex: map[int32]link{}}
		for i := range n {
			k.byIndex[i+1] = link{name: fmt.Sprint("eth", i+1), index: i + 1}
		}
		carrier := k.carrier()
		if _, last := carrier["eth512"]; len(carrier) != 512 || !last {
			t.Errorf("of %d interfaces, %d are reported", n, len(carrier))
		}
	}
}
