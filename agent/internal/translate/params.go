package translate

import (
	"cmp"
	"net/netip"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Timed is any struct generated from RFC 9314's base-cfg-parms.
type Timed interface {
	GetLocalMultiplier() uint8
	GetDesiredMinTxInterval() uint32
	GetRequiredMinRxInterval() uint32
	GetMinInterval() uint32
}

// Params reads what every session has. The node is the one that m was decoded from.
func Params(instance string, at yangtree.Path, node *yangtree.Node, m Timed) (spec.Params, error) {
	p := spec.Params{
		Instance: instance, Multiplier: m.GetLocalMultiplier(), AdminDown: node.Child("admin-down").Value() == "true",
		DesiredMinTx: Microseconds(m.GetDesiredMinTxInterval()), RequiredMinRx: Microseconds(m.GetRequiredMinRxInterval()),
	}
	tx, rx := "desired-min-tx-interval", "required-min-rx-interval"
	if node.Child("min-interval") != nil {
		tx, rx = "min-interval", "min-interval"
		p.DesiredMinTx, p.RequiredMinRx = Microseconds(m.GetMinInterval()), Microseconds(m.GetMinInterval())
	}
	err := cmp.Or(LongEnough(at, tx, p.DesiredMinTx), LongEnough(at, rx, p.RequiredMinRx))
	if err == nil {
		p.Auth, err = Auth(at, node)
	}
	if err == nil {
		err = Loss(at, node, &p)
	}
	if err == nil {
		p.PDUSize, err = PDUSize(at, node)
	}
	return p, err
}

// Loss reads how a session counts loss into params that have their Auth.
func Loss(at yangtree.Path, node *yangtree.Node, p *spec.Params) error {
	p.Stability, p.CountLoss = node.Child("stability").Value() == "true", node.Child("count-loss").Value() == "true"
	if p.Stability && !p.Auth.Meticulous { // RFC 9978 §4
		return yangtree.Errorf(at.Child("stability"), "it needs a number in each packet: set authentication/meticulous, "+
			"with a key chain of sha-1, md5 or null-auth")
	}
	return nil
}

// PDUSize reads the size that a session's packets are padded to, which is zero if they are not.
func PDUSize(at yangtree.Path, node *yangtree.Node) (uint16, error) {
	size, _ := strconv.ParseUint(node.Child("pdu-size").Value(), 10, 16) // The schema has checked it.
	return uint16(size), rules.PDUSize(at, uint16(size))
}

// LongEnough checks an interval against the shortest that the engine can keep.
func LongEnough(at yangtree.Path, leaf string, interval time.Duration) error {
	if interval < rules.MinInterval {
		return yangtree.Errorf(at.Child(leaf), "%d is too short: intervals are in microseconds, and at least %d",
			interval.Microseconds(), rules.MinInterval.Microseconds())
	}
	return nil
}

// Seconds reads a leaf in that unit.
func Seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }

// Microseconds reads a leaf in that unit.
func Microseconds(n uint32) time.Duration { return time.Duration(n) * time.Microsecond }

// Auth reads the authentication container beneath a node.
func Auth(at yangtree.Path, parent *yangtree.Node) (spec.Auth, error) {
	node := parent.Child("authentication")
	if node == nil {
		return spec.Auth{}, nil
	}
	if node.Child("key-chain") == nil {
		return spec.Auth{}, yangtree.Errorf(at.Child("authentication"), "it names no key-chain")
	}
	return spec.Auth{On: true, Chain: node.Child("key-chain").Value(), Meticulous: node.Child("meticulous").Value() == "true"}, nil
}

// Address reads an address that the schema has checked. An absent one is zero.
func Address(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}

// Unicast checks that an address, if given, can be that of a router.
func Unicast(at yangtree.Path, leaf string, addr netip.Addr) error {
	if addr.IsUnspecified() || addr.IsMulticast() || addr.Is4In6() || addr == netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		return yangtree.Errorf(at.Child(leaf), "%v is not a unicast address", addr)
	}
	return nil
}
