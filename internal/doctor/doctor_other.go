//go:build !linux

package doctor

import "net"

const needsLinux = "the agent and the lab run only on Linux"

func checkMachine() []Finding {
	return []Finding{warning("system", needsLinux, "use this machine for the controller and the client commands")}
}

func checkRouter(life) []Finding {
	return []Finding{failed("system", needsLinux, "run the agent on the router")}
}

func asOwnerOf(_ string, checks func(user string)) { checks("this user") }

func holderOf(*net.TCPAddr, string) *process { return nil }
