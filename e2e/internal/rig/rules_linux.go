package rig

import (
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// AddDSCPRule adds an IPv4 policy rule for a DSCP, which Debian 12's ip cannot express.
// The action is an FR_ACT constant, and the table is for FR_ACT_TO_TBL. It needs Linux 6.12.
func (n *Node) AddDSCPRule(preference uint32, dscp, action, table uint8) {
	n.t.Helper()
	const attributeDSCP = 25 // FRA_DSCP
	request := nl.NewNetlinkRequest(unix.RTM_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	// A rule's header has the layout of a route's, with the action in place of the type.
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET, Table: table, Type: action}})
	request.AddData(nl.NewRtAttr(unix.FRA_PRIORITY, nl.Uint32Attr(preference)))
	request.AddData(nl.NewRtAttr(attributeDSCP, nl.Uint8Attr(dscp)))
	Check(n.t, n.Do(func() error {
		_, err := request.Execute(unix.NETLINK_ROUTE, 0)
		return err
	}))
}
