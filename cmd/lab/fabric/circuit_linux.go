package fabric

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

// addCircuit makes a customer's port, whose far end is on the panel.
func (f *Fabric) addCircuit(c plan.Circuit) (err error) {
	ns := f.Namespaces[c.Node]
	if f.circuits[c], err = f.addPort(ns, c.Interface, nil); err != nil {
		return err
	}
	return ns.Do(func() error { _, err := bringUp(c.Interface); return err })
}

// SetCircuit gives an attachment circuit the state "up", "down" or "dormant".
func (f *Fabric) SetCircuit(c plan.Circuit, state string) error {
	port := f.circuits[c]
	switch {
	case port == nil:
		return fmt.Errorf("node %q has no attachment circuit %q in this lab", c.Node, c.Interface)
	case state == "down":
		return netlink.LinkSetDown(port)
	}
	// In the dormant mode the kernel does not overrule the state when the carrier comes.
	mode, operational := uint8(0), uint8(netlink.OperUp)
	if state == "dormant" {
		mode, operational = 1, uint8(netlink.OperDormant)
	}
	err := f.Namespaces[c.Node].Do(func() error {
		request := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
		request.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
		request.AddData(nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(c.Interface)))
		request.AddData(nl.NewRtAttr(unix.IFLA_LINKMODE, nl.Uint8Attr(mode)))
		request.AddData(nl.NewRtAttr(unix.IFLA_OPERSTATE, nl.Uint8Attr(operational)))
		_, err := request.Execute(unix.NETLINK_ROUTE, 0)
		return err
	})
	return errors.Join(err, netlink.LinkSetUp(port))
}
