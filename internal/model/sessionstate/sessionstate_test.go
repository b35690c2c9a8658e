package sessionstate

import (
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestAgentsAndControllersShowThePacketPath(t *testing.T) {
	for _, model := range []*yangtree.Schema{schema.Router(), schema.Network()} {
		for _, s := range []bus.Session{{}, {PacketPath: bus.Kernel}, {PacketPath: bus.Sockets, PacketPathDetail: "it is signed"}} {
			s.Kind, s.Name = bus.LSPIngress, "east"
			entry, err := model.Encode(Path("pe1", s.Kind, s.Name), Model("pe1", s))
			if err != nil {
				t.Fatal(err)
			}
			if entry.Child("packet-path").Value() != string(s.PacketPath) || entry.Child("packet-path-detail").Value() != s.PacketPathDetail {
				t.Errorf("%+v is shown as %s", s, entry.JSON(false))
			}
		}
	}
}
