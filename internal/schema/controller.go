package schema

import (
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// What a controller owns on a router. It touches nothing else there.
const (
	// ControllerInstance is the name of its BFD instance.
	ControllerInstance = "controller"
	// ControllerPrefix starts the names of its key chains.
	ControllerPrefix = "controller:"
)

// KeepControllerEntries returns a router's new config with the entries that a
// controller owns carried over from the old one.
func KeepControllerEntries(old, config *yangtree.Node) (_ *yangtree.Node, err error) {
	owned := []yangtree.Path{
		yangtree.MustPath("/routing/control-plane-protocols").Child("control-plane-protocol", "type", "bfdv1", "name", ControllerInstance),
	}
	for at, chain := range old.Select(yangtree.MustPath("/key-chains/key-chain")) {
		if strings.HasPrefix(chain.Child("name").Value(), ControllerPrefix) {
			owned = append(owned, at)
		}
	}
	for _, at := range owned {
		if entry := old.At(at); entry != nil && err == nil {
			config, err = config.Put(at, entry)
		}
	}
	return config, err
}
