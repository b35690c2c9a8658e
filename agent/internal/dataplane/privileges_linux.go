package dataplane

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// CheckPrivileges says which capabilities the process lacks, and how to get them.
func CheckPrivileges() error {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var have [2]unix.CapUserData
	if err := unix.Capget(&header, &have[0]); err != nil {
		return fmt.Errorf("read this process's capabilities: %w", err)
	}
	var missing []string
	if have[0].Effective&(1<<unix.CAP_NET_RAW) == 0 {
		missing = append(missing, "CAP_NET_RAW (to send and receive frames)")
	}
	if have[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		missing = append(missing, "CAP_NET_ADMIN (to resolve next hops)")
	}
	if len(missing) == 0 {
		return nil
	}
	binary, err := os.Executable()
	if err != nil {
		binary = "pathpulse"
	}
	return fmt.Errorf("the agent needs %s: run it as root, or grant them with: sudo setcap cap_net_raw,cap_net_admin+ep %q",
		strings.Join(missing, " and "), binary)
}
