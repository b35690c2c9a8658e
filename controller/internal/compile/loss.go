package compile

import (
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
)

// nullChain stands for the key chain of RFC 9978's NULL type. No name in the intent can be the same.
const nullChain = "\x00"

// chainName returns the name that a key chain has on routers.
func chainName(name string) string {
	if name == nullChain {
		return schema.ControllerPrefix
	}
	return schema.ControllerPrefix + name
}

func newNullChain() (*keyChain, error) {
	out := &model.IETFKeyChain_KeyChains_KeyChain{Name: new(chainName(nullChain))}
	out.GetOrCreateKey(0).CryptoAlgorithm = model.IETFKeyChain_CryptoAlgorithm_null_auth
	entry, err := schema.Router().Encode(chainPath(nullChain), out)
	return &keyChain{entry: entry}, err
}

// Between returns a profile's session as it runs between some nodes: with a way of counting
// loss that all of them take, or with none. A nil node stands for any router that is not ours.
func (s Session) Between(ends ...*intended.Node) Session {
	agents := 0
	for _, end := range ends {
		if end.HasAgent() && !end.Has(bus.LossCounting) {
			return s
		}
		if end.HasAgent() {
			agents++
		}
	}
	switch {
	case s.Loss == model.PathpulseNetwork_Measure_never:
	case agents == len(ends):
		s.countLoss = true
	case s.Loss != model.PathpulseNetwork_Measure_always:
	case s.Meticulous:
		s.stability = true
	case s.KeyChain != "": // Only our own ends can count then, as the tails of a tree may.
		s.countLoss = agents > 1
	case !slices.ContainsFunc(ends, (*intended.Node).IsForeign):
		s.KeyChain, s.Meticulous, s.stability = nullChain, true, true
	}
	return s
}

// NeedsNull reports whether a profile's session is to carry the NULL type towards other routers.
func (s Session) NeedsNull() bool {
	return s.Loss == model.PathpulseNetwork_Measure_always && s.KeyChain == ""
}

// Counting returns the leaves stability and count-loss for an agent's entry.
func (s Session) Counting() (stability, countLoss *bool) {
	return yangleaf.Optional(s.stability), yangleaf.Optional(s.countLoss)
}

// PaddingAt returns the leaf pdu-size for a node's entry. It is absent unless the node can pad.
func (s Session) PaddingAt(node *intended.Node) *uint16 {
	if !node.Has(bus.Padding) {
		return nil
	}
	return yangleaf.Optional(s.PDUSize)
}
