package northbound_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/northbound"
)

// PATHPULSE_TEST_LARGE=1 tries the largest network that the manual promises.
func TestALargeNetworkFitsTheBudget(t *testing.T) {
	limittest.SkipUnderRace(t)
	t.Parallel()
	count := 10_000
	if os.Getenv("PATHPULSE_TEST_LARGE") != "" {
		count = 100_000
	}
	g := startGuarded(t, northbound.Config{})
	_, adminConn := g.as(g.Enrol(pki.Admin, "noc"))
	reader, _ := g.as(g.Enrol(pki.ReadOnly, "collector"))
	countNames := func(stream gnmi.GNMI_SubscribeClient) {
		for names := 0; names < count; {
			resp, err := stream.Recv()
			if err != nil {
				t.Fatalf("after %d LSPs: %v", names, err)
			}
			for _, u := range resp.GetUpdate().GetUpdate() {
				if elems := u.GetPath().GetElem(); elems[len(elems)-1].GetName() == "labels" {
					names++
				}
			}
		}
	}
	early := reader.subscribe(onChange("/"))
	early.untilSync()

	lsps := make([]string, count)
	for i := range lsps {
		lsps[i] = fmt.Sprintf(`{"name": "pe1-pe2-%d", "from": "pe1", "to": "pe2", "profile": "slow", "labels": "%d",
			"fec": {"ldp": "192.0.2.2/32"}, "hops": ["pe1-p1", "p1-p2", "p2-p3", "p3-p4", "p4-p5", "p5-pe2"]}`, i, 16+i)
	}
	var links []string
	for name := range strings.FieldsSeq("pe1-p1 p1-p2 p2-p3 p3-p4 p4-p5 p5-pe2") {
		links = append(links, fmt.Sprintf(`{"name": %q, "a": {"node": "pe1"}, "z": {"node": "pe2"}}`, name))
	}
	config := `{"network": {"nodes": [{"name": "pe1"}, {"name": "pe2"}], "profiles": [{"name": "slow"}], "links": [` +
		strings.Join(links, ",") + `], "lsps": [` + strings.Join(lsps, ",") + `]}}`
	if _, err := commits.Apply.Call(g.ctx, adminConn, commits.ApplyRequest{Config: []byte(config)}); err != nil {
		t.Fatal(err)
	}
	countNames(early)
	countNames(reader.subscribe(onChange("/")))
	for _, client := range []gnmi.GNMIClient{gnmi.NewGNMIClient(adminConn), reader.client} {
		resp, err := client.Get(g.ctx, &gnmi.GetRequest{Path: paths("/network/lsps")})
		if err != nil || len(resp.GetNotification()[0].GetUpdate()) != count {
			t.Fatalf("a Get: %v", err)
		}
	}
}
