package translate

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// timed is any struct generated from RFC 9314's base-cfg-parms.
type timed interface {
	GetLocalMultiplier() uint8
	GetDesiredMinTxInterval() uint32
	GetRequiredMinRxInterval() uint32
	GetMinInterval() uint32
}

// params reads what every session has. The node is the one that m was decoded from.
func params(instance string, at yangtree.Path, node *yangtree.Node, m timed) (spec.Params, error) {
	p := spec.Params{
		Instance: instance, Multiplier: m.GetLocalMultiplier(), AdminDown: node.Child("admin-down").Value() == "true",
		DesiredMinTx: microseconds(m.GetDesiredMinTxInterval()), RequiredMinRx: microseconds(m.GetRequiredMinRxInterval()),
	}
	tx, rx := "desired-min-tx-interval", "required-min-rx-interval"
	if node.Child("min-interval") != nil {
		tx, rx = "min-interval", "min-interval"
		p.DesiredMinTx, p.RequiredMinRx = microseconds(m.GetMinInterval()), microseconds(m.GetMinInterval())
	}
	err := cmp.Or(longEnough(at, tx, p.DesiredMinTx), longEnough(at, rx, p.RequiredMinRx))
	if err == nil {
		p.Auth, err = auth(at, node)
	}
	return p, err
}

func longEnough(at yangtree.Path, leaf string, interval time.Duration) error {
	if interval < rules.MinInterval {
		return yangtree.Errorf(at.Child(leaf), "%d is too short: intervals are in microseconds, and at least %d",
			interval.Microseconds(), rules.MinInterval.Microseconds())
	}
	return nil
}

func seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }

func microseconds(n uint32) time.Duration { return time.Duration(n) * time.Microsecond }

// auth reads the authentication container beneath a node.
func auth(at yangtree.Path, parent *yangtree.Node) (spec.Auth, error) {
	node := parent.Child("authentication")
	if node == nil {
		return spec.Auth{}, nil
	}
	if node.Child("key-chain") == nil {
		return spec.Auth{}, yangtree.Errorf(at.Child("authentication"), "it names no key-chain")
	}
	return spec.Auth{On: true, Chain: node.Child("key-chain").Value(), Meticulous: node.Child("meticulous").Value() == "true"}, nil
}

// address reads an address that the schema has checked. An absent one is zero.
func address(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}

// unicast checks that an address, if given, can be that of a router.
func unicast(at yangtree.Path, leaf string, addr netip.Addr) error {
	if addr.IsUnspecified() || addr.IsMulticast() || addr.Is4In6() || addr == netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		return yangtree.Errorf(at.Child(leaf), "%v is not a unicast address", addr)
	}
	return nil
}
