package schema

import (
	"fmt"
	"unicode/utf8"
)

// maxLinuxInterface is the most characters that a linux-interface-name has.
const maxLinuxInterface = 15

// CheckAgentInterface refuses a name that is too long for an interface of a router
// with an agent. Its error reads on from the name.
func CheckAgentInterface(name string) error {
	if n := utf8.RuneCountInString(name); n > maxLinuxInterface {
		return fmt.Errorf("has %d characters, and must have 1 to %d on a router with an agent: give the name that `ip link` shows", n, maxLinuxInterface)
	}
	return nil
}
