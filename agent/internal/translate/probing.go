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

// Tried is any struct generated for a session whose path can be tried at full size.
type Tried interface {
	GetTrySize() bool
	GetSizeInterval() uint32
}

// SizeInterval reads how often that is, or zero.
func SizeInterval(m Tried) time.Duration {
	if !m.GetTrySize() {
		return 0
	}
	return Seconds(m.GetSizeInterval())
}

// Probed is a Tried whose delay can be measured too.
type Probed interface {
	Tried
	GetMeasureDelay() bool
	GetDelayInterval() uint32
}

// Probing reads how a session's path is measured.
func Probing(m Probed) (p spec.Probing) {
	if m.GetMeasureDelay() {
		p.DelayInterval = time.Duration(m.GetDelayInterval()) * time.Millisecond
	}
	p.SizeInterval = SizeInterval(m)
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
