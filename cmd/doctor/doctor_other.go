//go:build !linux

package doctor

import (
	"net"

	"github.com/pathpulse/pathpulse/bus"
)

const needsLinux = "the agent and the lab run only on Linux"

func checkMachine(KernelTrial) []Finding {
	return []Finding{warning("system", needsLinux, "use this machine for the controller and the client commands")}
}

func checkRouter(life, bus.PacketPath, KernelTrial) []Finding {
	return []Finding{failed("system", needsLinux, "run the agent on the router")}
}

func asOwnerOf(_ string, checks func(user string)) { checks("this user") }

func holderOf(*net.TCPAddr, string) *process { return nil }
