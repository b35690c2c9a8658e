package translate

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Probed is any struct generated for a session whose path can be measured.
type Probed interface {
	GetMeasureDelay() bool
	GetDelayInterval() uint32
	GetTrySize() bool
	GetSizeInterval() uint32
}

// Probing reads how a session's path is measured.
func Probing(m Probed) (p spec.Probing) {
	if m.GetMeasureDelay() {
		p.DelayInterval = time.Duration(m.GetDelayInterval()) * time.Millisecond
	}
	if m.GetTrySize() {
		p.SizeInterval = Seconds(m.GetSizeInterval())
	}
	return p
}

// stampReflector reads a container that holds for the whole agent.
func (t *Run) stampReflector() {
	const name = "stamp-reflector"
	t.Config.Reflector = spec.Reflector{}
	for instanceName, instance := range t.AllInstances() {
		node := instance.Child(name)
		if node == nil {
			continue
		}
		at := InstancePath(instanceName).Child(name)
		t.Own(at, "the agent's "+name)

		var m model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_StampReflector
		t.Fail(yangtree.Decode(node, &m))
		if slices.Contains(l2tp.TakenPorts, m.GetPort()) {
			t.Fail(yangtree.Errorf(at.Child("port"), "the agent takes other packets at port %d; choose another", m.GetPort()))
		}
		if !m.GetEnabled() {
			continue
		}
		r := spec.Reflector{Port: m.GetPort(), Rate: int(m.GetRate()), Stateful: m.GetStateful()}
		for _, text := range m.AllowFrom {
			prefix, err := netip.ParsePrefix(text)
			t.Fail(err)
			r.AllowFrom = append(r.AllowFrom, prefix)
		}
		t.Config.Reflector = r
	}
}
