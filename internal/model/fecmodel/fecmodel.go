// Package fecmodel reads the FECs of our models. The agent and the
// controller both use it, so they cannot disagree on what a FEC means.
package fecmodel

import (
	"cmp"
	"encoding/hex"
	"net/netip"
	"strings"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// treeFEC stands for every struct that is generated from its grouping.
type treeFEC = model.PathpulseNetwork_Network_Trees_Fec

// maxOpaque keeps an echo request for an mLDP tree within any MTU.
const maxOpaque = 512

// Tree reads the fec container of the multipoint entry at a path. The root is
// used where the container names none.
func Tree(at yangtree.Path, fec *yangtree.Node, root netip.Addr) (lspping.Tree, error) {
	var m treeFEC
	if err := yangtree.Decode(fec, &m); err != nil {
		return nil, err
	}
	at, root = at.Child("fec"), cmp.Or(address(m.GetRoot()), root)
	switch {
	case !root.IsGlobalUnicast() || root.Is4In6():
		return nil, yangtree.Errorf(at, "it needs a root, which is a routable unicast address")
	case m.Sr != nil:
		return lspping.SRTree{Root: root, TreeID: m.Sr.GetTreeId(), InstanceID: m.Sr.GetInstanceId()}, nil
	case m.Rsvp != nil:
		id := cmp.Or(address(m.Rsvp.GetExtendedTunnelId()), root)
		if id.Is4() != root.Is4() {
			return nil, yangtree.Errorf(at, "its addresses are of different families")
		}
		return lspping.RSVPTree{P2MPID: m.Rsvp.GetP2MpId(), TunnelID: m.Rsvp.GetTunnelId(), ExtendedID: id, Sender: root, LSPID: m.Rsvp.GetLspId()}, nil
	case m.Mldp == nil:
		return nil, yangtree.Errorf(at, "it needs one of mldp, rsvp, sr")
	case m.Mldp.LspId != nil:
		return lspping.MLDP{Root: root, Opaque: lspping.GenericLSPID(*m.Mldp.LspId)}, nil
	}
	opaque := octets(m.Mldp.GetOpaque())
	if len(opaque) == 0 || len(opaque) > maxOpaque {
		return nil, yangtree.Errorf(at, "an opaque value has 1 to %d octets", maxOpaque)
	}
	return lspping.MLDP{Root: root, Opaque: opaque}, nil
}

// address and octets read what the schema has checked. An absent value is zero.
func address(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}

func octets(text string) string {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, ":", ""))
	return string(b)
}
