package cli

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestALinkThatIsAnIncidentsOnlySuspectIsNotShownAsUp(t *testing.T) {
	link, err := schema.Network().ParseJSON(linksPath[:1].Child("links", "name", "p1-p2"),
		[]byte(`{"name": "p1-p2", "a": {"node": "p1"}, "z": {"node": "p2"}}`))
	if err != nil {
		t.Fatal(err)
	}
	state, err := schema.Network().Encode(linksPath[:1].Child("links", "name", "p1-p2"), &model.PathpulseNetwork_Network_Links{
		Name:  new("p1-p2"),
		State: &model.PathpulseNetwork_Network_Links_State{Status: model.PathpulseNetwork_PathStatus_up, Found: new(true)},
	})
	if err != nil {
		t.Fatal(err)
	}
	link = yangtree.Merge(link, state)
	for want, blame := range map[string]linkBlame{
		"up":   {suspected: map[string][]string{"p1-p2": {"A1"}}},
		"down": {suspected: map[string][]string{"p1-p2": {"A1"}}, convicted: map[string]string{"p1-p2": "A1"}},
	} {
		if row := blame.row(link, time.Now()); row[3] != "yes" || row[4] != want {
			t.Errorf("got the row %q, want it found and %s", row, want)
		}
		records, err := blame.records(link)
		if err != nil {
			t.Fatal(err)
		}
		if got := records[0]["state"].(map[string]any)["status"]; got != want {
			t.Errorf("JSON has the status %v, want %s", got, want)
		}
	}
}
